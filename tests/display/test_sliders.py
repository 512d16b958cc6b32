"""A slider holds and shows the value that it was given. `set_state` stands for a message from the browser."""

import pytest

import mortlab as ml
from mortlab.display.explorers.controls import SliderRange, control, level_slider, parameter_slider

SLIDERS = {
    "a tuple": lambda: control("x", (0, 1, 0.1, 0.5)),
    "a notebook's": lambda: ml.slider("x", 0, 1, 0.1, 0.5),
    "a linear parameter": lambda: parameter_slider("x", SliderRange(0, 1, False, "", ""), 0.5, "red"),
    "a logarithmic parameter": lambda: parameter_slider("x", SliderRange(1e-5, 1, True, "", ""), 0.5, "red"),
}
every_slider = pytest.mark.parametrize("make", SLIDERS.values(), ids=SLIDERS)


@every_slider
@pytest.mark.parametrize("typed", ["0.09", "0.123456", "1e-05", "0.500001"])
def test_a_typed_value_is_held_and_shown(make, typed):
    slider = make()
    slider.number.set_state({"value": typed})
    assert slider.value == pytest.approx(float(typed), rel=1e-14) and float(slider.number.value) == float(typed)


@every_slider
@pytest.mark.parametrize("typed", ["1.5", "-1", "", "half", "0,2", "nan"])
def test_a_value_that_cannot_be_held_is_refused_in_words(make, typed):
    slider = make()
    slider.number.set_state({"value": typed})
    assert slider.value == float(slider.number.value) == 0.5 and f"“{typed}”" in slider.refusal.value
    slider.value = 0.7
    assert not slider.refusal.value


def test_the_browsers_rounding_is_ignored_and_its_moves_are_not():
    slider = control("x", (0, 1, 0.1, 0.25))
    for _ in range(2):  # each new view of the slider rounds it again
        slider.set_state({"value": 0.3})
        assert slider.value == 0.25 and slider.number.value == "0.25"
    slider.set_state({"value": 0.2})
    assert slider.value == 0.2 and slider.number.value == "0.2"


def test_a_late_rounding_does_not_undo_a_later_value():
    slider = control("x", (0, 1, 0.1, 0.5))
    slider.value = 0.23
    slider.value = 0.77
    for late in (0.2, 0.8):
        slider.set_state({"value": late})
        assert slider.value == 0.77
    slider.set_state({"value": 0.2})
    assert slider.value == 0.2


def test_a_move_to_an_earlier_value_is_a_move():
    slider = control("x", (0, 1, 0.1, 0.5))
    slider.value = 0.6
    slider.set_state({"value": 0.5})
    assert slider.value == 0.5


@pytest.mark.parametrize(
    ("step", "value", "shown"),
    [
        (0.25, -2.75, "-2.75"),
        (0.25, 1, "1.00"),
        (0.1, 0.1 + 0.2, "0.3"),
        (0.03, -1.1e-16, "0.00"),
        (1e-8, 0, "0.00000000"),
    ],
)
def test_a_read_out_has_the_steps_digits(step, value, shown):
    assert control("x", (-3, 3, step, value)).number.value == shown


@pytest.mark.parametrize(("typed", "level"), [("95", 0.95), ("97.5 %", 0.975), ("99%", 0.99), ("0.95", 0.9)])
def test_a_level_is_typed_in_percent(typed, level):
    slider = level_slider()
    slider.number.value = typed
    assert slider.value == level and slider.number.value == f"{100 * level:g}%"


def test_a_drawing_function_gets_the_typed_value():
    box = ml.interact(lambda ax, factor: f"got {factor}.", size=(2, 2), factor=(0.3, 2.0, 0.1))
    box.controls["factor"].number.value = "0.33"
    assert "got 0.33." in box.status.value
