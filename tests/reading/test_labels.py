"""Ages, sexes, headings and units, as offices write them."""

import math

import pytest

from mortlab.reading.language import ages, headings, labels

OPEN = math.inf


@pytest.mark.parametrize(
    ("start", "width", "written"),
    [
        (0, 1, "Infant|On 1st year|Menores de un año|Moins d'un an|unter 1 Jahr|Menos de 1 ano|Y_LT1"),
        (5, 5, "5~9|5～9歳|de 5 a 9 años|5 à 9 ans|5 bis unter 10|5 - 9 anni|5 tot 10 jaar|5–9 år|5-9 lat|[5,10)"),
        (100, OPEN, "100~|100 y más años|100 ans ou plus|100 und älter|100 e mais|100 e oltre|100 jaar of ouder"),
        (1, 1, "12-23 months"),
    ],
)
def test_ages(start, width, written):
    for label in written.split("|"):
        assert ages.age_group(label) == ages.AgeGroup(start, width), label


@pytest.mark.parametrize("label", ["2019", "1-Apr", "Table 3", "5 9", "9-5", "Source: 2"])
def test_what_is_no_age(label):
    assert ages.age_group(label) is None


@pytest.mark.parametrize(
    ("male", "female"),
    [
        ("Homens", "Mulheres"),
        ("Hombres", "Mujeres"),
        ("Maschi", "Femmine"),
        ("Mannen", "Vrouwen"),
        ("Mænd", "Kvinder"),
        ("Miehet", "Naiset"),
        ("Mężczyźni", "Kobiety"),
        ("Muži", "Ženy"),
        ("Férfi", "Nő"),
        ("Мужчины", "Женщины"),
        ("男", "女"),
    ],
)
def test_sexes(male, female):
    assert (labels.sex(male), labels.sex(female)) == ("male", "female")


def test_an_initial_means_what_its_partner_allows():
    assert labels.sex_codes(["M", "F"])["M"] == "male"
    assert labels.sex_codes(["H", "M"])["M"] == "female"


@pytest.mark.parametrize(
    ("heading", "measure"),
    [("Death rate", "mx"), ("DeathMale", "deaths"), ("Probability of surviving", "ignore"), ("Óbitos", "deaths")],
)
def test_headings(heading, measure):
    assert headings.measure(heading) == measure


def test_units():
    assert [labels.per_within(text) for text in ("1000 qx", "qx (‰)", "Por Mil", "pr. 100.000")] == [1e3, 1e3, 1e3, 1e5]
    assert [labels.multiple_within(text) for text in ("Population ('000)", "en milliers", "2000")] == [1e3, 1e3, None]
