"""`ml.download_hmd`: log in to the Human Mortality Database and fetch populations into the HMD folder."""

from __future__ import annotations

import getpass
import http.client
import os
import re
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from html.parser import HTMLParser
from pathlib import Path, PurePosixPath
from typing import IO

from mortlab.display.progress import progress_bar
from mortlab.reading import files, hmd, pipeline
from mortlab.reading.load import Folder, hmd_folder
from mortlab.reading.options import ReadOptions
from mortlab.support.errors import DataError, require_count
from mortlab.support.running import resumable, stoppable
from mortlab.support.storage import write_whole

_ITEMS = ("Deaths_1x1", "Exposures_1x1", "fltper_1x1", "mltper_1x1")


@stoppable
def download_hmd(
    codes: str | Sequence[str],
    folder: Folder = None,
    *,
    items: Sequence[str] = _ITEMS,
    timeout: float = 60,
    retries: int = 3,
    site: str = "https://www.mortality.org",
) -> list[Path]:
    """Download into the folder that `ml.load` searches, and return the files written.

    The login comes from HMD_USER and HMD_PASSWORD, or else from a hidden prompt. It is never stored or shown.
    A file replaces an older one only after it has arrived whole and has been read as data.

    Parameters
    ----------
    codes : str or list of str
        HMD's codes, such as "SWE".
    folder : path, optional
        As for `ml.load`.
    items : list of str
        HMD's names of the files to fetch for each population.
    timeout : float
        Seconds to wait for the site.
    retries : int
        How often to try again after a failure.
    site : str
        The address of HMD.

    Returns
    -------
    list of Path
    """
    wanted = [(code, item) for code in ([codes] if isinstance(codes, str) else codes) for item in items]
    for code, item in wanted:
        if not (re.fullmatch(hmd.CODE, str(code)) and re.fullmatch(r"\w+", item)):
            raise DataError(f"{code!r} and {item!r} are not an HMD code and file, such as 'SWE' and 'Deaths_1x1'.")
    require_count("retries", retries, 0)
    session, target, written = _Session(site, timeout, retries), hmd_folder(folder), []
    if target.is_file():
        raise DataError(f"The HMD folder {str(target)!r} is a file. Pass folder=.")
    session.log_in()
    target.mkdir(parents=True, exist_ok=True)

    def download(code: str, item: str) -> Path:
        name = f"{code}.{item}.txt"
        content = session.fetch(f"/File/GetDocument/hmd.v6/{code}/STATS/{item}.txt", name)
        _check(content, name)
        write_whole(target / name, content)
        return target / name

    with resumable("download", wanted, site, target) as work, progress_bar(len(wanted), "Downloading") as bar:
        for code, item in wanted:
            written.append(work.once((code, item), download, code, item))
            bar.update()
    return written


def _check(content: bytes, name: str) -> None:
    if content.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
        raise DataError(
            f"HMD sent a web page in place of {name}, so the login was not accepted or the code is wrong. Check "
            "HMD_USER and HMD_PASSWORD, and that the account has accepted HMD's terms."
        )
    file = files.File(PurePosixPath(name), len(content), lambda: content)
    for flaw in pipeline.run([file], ReadOptions()).left_out.values():
        raise flaw  # a download that was cut off must not replace a whole file


class _FormInputs(HTMLParser):
    def __init__(self, page: bytes) -> None:
        super().__init__()
        self.values: dict[str | None, str | None] = {}
        self.feed(page.decode(errors="replace"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "input":
            self.values[dict(attrs).get("name")] = dict(attrs).get("value")


class _SameSiteRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(
        self,
        req: urllib.request.Request,
        fp: IO[bytes],
        code: int,
        msg: str,
        headers: http.client.HTTPMessage,
        newurl: str,
    ) -> urllib.request.Request | None:
        if urllib.parse.urlsplit(newurl)[:2] != urllib.parse.urlsplit(req.full_url)[:2]:
            raise DataError(
                "HMD redirected to another site, which mortlab does not follow. Download the files by hand."
            )
        return super().redirect_request(req, fp, code, msg, headers, newurl)


_TOKEN = "__RequestVerificationToken"
_FIRST_PAUSE = 1.0  # seconds; it doubles with each retry


class _Session:
    def __init__(self, site: str, timeout: float, retries: int) -> None:
        parts = urllib.parse.urlsplit(site)
        is_local = parts.hostname in ("127.0.0.1", "::1", "localhost")
        if parts.scheme != "https" and not (is_local and parts.scheme == "http"):
            raise DataError("site must be an https address: a password is never sent in the clear.")
        self.site, self.timeout, self.retries = site.rstrip("/"), timeout, retries
        proxies = urllib.request.ProxyHandler({} if is_local else None)
        self.opener = urllib.request.build_opener(proxies, urllib.request.HTTPCookieProcessor(), _SameSiteRedirects())

    def log_in(self) -> None:
        form = {"Email": _secret("HMD_USER", "HMD e-mail: "), "Password": _secret("HMD_PASSWORD", "HMD password: ")}
        token = _FormInputs(self.fetch("/Account/Login", "the login page")).values.get(_TOKEN)
        if not token:
            raise DataError("HMD's login page has changed. Download the files by hand into the HMD folder.")
        answer = self.fetch("/Account/Login", "the login", urllib.parse.urlencode({**form, _TOKEN: token}).encode())
        # A failed login answers 200, with the form again.
        if "Password" in _FormInputs(answer).values:
            raise DataError("HMD did not accept the login. Check HMD_USER and HMD_PASSWORD.")

    def fetch(self, path: str, what: str, form: bytes | None = None) -> bytes:
        for attempt in range(self.retries + 1):
            if attempt > 0:
                time.sleep(_FIRST_PAUSE * 2 ** (attempt - 1))
            try:
                with self.opener.open(self.site + path, form, self.timeout) as response:
                    return self._body(response, what)
            except urllib.error.HTTPError as error:
                error.close()
                problem = f"status {error.code}"
                if error.code < 500 and error.code != 429:
                    raise DataError(f"HMD refused {what} ({problem}). Check the code and the account.") from None
            except (OSError, http.client.HTTPException) as error:
                problem = str(getattr(error, "reason", None) or type(error).__name__)
        raise DataError(
            f"Could not get {what} in {self.retries + 1} tries ({problem}). Files already downloaded are kept."
        )

    def _body(self, response: http.client.HTTPResponse, what: str) -> bytes:
        """Read a response. The time-out also bounds a transfer that trickles."""
        body, deadline = bytearray(), time.monotonic() + 10 * self.timeout
        while chunk := response.read1(2**16):
            body += chunk
            files.check_bytes(what, len(body))
            if time.monotonic() > deadline:
                raise TimeoutError
        if response.length:
            raise http.client.IncompleteRead(b"")
        return bytes(body)


def _secret(variable: str, prompt: str) -> str:
    if value := os.environ.get(variable):
        return value
    if not ("ipykernel" in sys.modules or (sys.stdin and sys.stdin.isatty())):
        raise DataError(f"There is nowhere to ask for the HMD login. Set {variable}.")
    return getpass.getpass(prompt)
