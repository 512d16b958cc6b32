"""A button that uploads files in pieces.

`ipywidgets.FileUpload` sends a file as one message. Jupyter's server drops a message of over 10 MB without telling the
kernel, and that widget then ignores every later file.
"""

import base64
import json
from html import escape

import ipywidgets as widgets
from traitlets import Bunch, List, Unicode

LARGEST_MB = 250
# This runs in the browser when files are chosen. It writes each message into a hidden text box, whose value goes to
# the kernel, and waits until the kernel has emptied the box.
_SEND_FILES = """async (chooser, largestMB) => {
    const form = chooser.closest(".mortlab-upload");
    const box = form.querySelector("textarea"), button = form.querySelector("button");
    const files = [...chooser.files], pieceSize = 1e6;
    const size = files.reduce((sum, file) => sum + file.size, 0);

    async function send(message) {
        box.value = JSON.stringify(message);
        box.dispatchEvent(new Event("change", {bubbles: true}));
        while (box.value) await new Promise(resolve => setTimeout(resolve, 10));
    }

    function encoded(piece) {
        return new Promise((resolve, reject) => {
            const reader = new FileReader();
            reader.onload = () => resolve(reader.result.slice(reader.result.indexOf(",") + 1));
            reader.onerror = () => reject(reader.error);
            reader.readAsDataURL(piece);
        });
    }

    if (!files.length) return;
    button.disabled = true;
    try {
        await send({kind: "start", names: files.map(file => file.name), size});
        if (size > largestMB * 1e6) throw new Error(`The limit is ${largestMB} MB. Type the file's path instead.`);
        for (const [index, file] of files.entries()) {
            for (let start = 0; start < file.size; start += pieceSize) {
                await send({kind: "piece", index, content: await encoded(file.slice(start, start + pieceSize))});
            }
        }
        await send({kind: "end"});
    } catch (error) {
        await send({kind: "error", reason: error.message});
    } finally {
        chooser.value = "";  // so that the same file can be chosen again
        button.disabled = false;
    }
}"""
_BUTTON = f"""<input type="file" multiple hidden onchange="({escape(_SEND_FILES)})(this, {LARGEST_MB})">
<button class="jupyter-button" style="margin:0;width:148px" onclick="this.previousElementSibling.click()">
Upload files</button>"""


class Upload(widgets.HBox):
    """`value` lists the name and content of each file, once all have arrived. Until then, `pending` says why not."""

    value = List()
    pending = Unicode()

    def __init__(self) -> None:
        self.inbox = widgets.Textarea(continuous_update=False, layout={"display": "none"})
        self.inbox.observe(self._receive, "value")
        self._files: list[dict] = []
        self._size = 0
        super().__init__([widgets.HTML(_BUTTON), self.inbox], layout={"overflow": "visible"})
        self.add_class("mortlab-upload")

    def _receive(self, change: Bunch) -> None:
        if not change.new:
            return
        try:
            self._act_on(json.loads(change.new))
        finally:
            self.inbox.value = ""

    def _act_on(self, message: dict) -> None:
        if message["kind"] == "start":
            self._files = [{"name": name, "content": bytearray()} for name in message["names"]]
            self._size = message["size"]
            self.value = []
        elif message["kind"] == "piece":
            self._files[message["index"]]["content"] += base64.b64decode(message["content"])

        names = ", ".join(file["name"] for file in self._files)
        received = sum(len(file["content"]) for file in self._files)
        progress = f"{received / 1e6:.1f} of {self._size / 1e6:.1f} MB"
        if message["kind"] == "error":
            self.pending = f"The upload of {names} failed, at {progress}. {message['reason']}"
        elif message["kind"] != "end":
            self.pending = f"Uploading {names}: {progress}…"
        elif received != self._size:
            self.pending = f"The upload of {names} failed, at {progress}. Choose it again."
        else:
            self.pending, self.value = "", self._files
