from dataclasses import replace

import pytest

from spotflow.data.health import HealthModel, Probit, Sigmoid
from spotflow.errors import InputError, InputWarning
from spotflow.formats.tai import read_tai

TAI = "population demand 0.1\nIngestionRate 2\nINGESTIONTYPE demand\nDR:TYPE probit\nDR:BETA 0.5\nDR:LD50 9\n"
MODEL = HealthModel(0.1, 2, "demand", Probit(0.5, 9))


def test_reference_files(reference):
    sigmoid, probit = Sigmoid(1, -1, -0.9899, 1e7), Probit(0.52, 1940000)
    assert read_tai(reference / "net3/bio.tai") == HealthModel(0.139, 2, "demand", sigmoid, None, 0.3, 0)
    assert read_tai(reference / "net3-tso/bio.tai") == HealthModel(
        0.139, 2, "demand", probit, None, 0.3, None
    )


def test_optional_keywords(save):
    assert read_tai(save(TAI.replace("DR:TYPE probit\n", "") + "BODYMASS 70\n")) == MODEL
    text = (
        TAI.replace("TYPE demand", "TYPE fixed5 mean") + "NORMALIZE yes\nBODYMASS 70\nDOSE_THRESHOLDS 0,5 1"
    )
    assert read_tai(save(text)) == replace(MODEL, ingestion="fixed5", body_mass=70, dose_threshold=0.5)


def test_people_who_differ(save):
    assert read_tai(save(TAI.replace("TYPE demand", "TYPE atus mean"))) == replace(MODEL, ingestion="atus")
    text = TAI.replace("TYPE demand", "TYPE FIXED5 random")
    with pytest.warns(InputWarning, match="INGESTIONRATE has no effect"):
        assert read_tai(save(text)) == replace(MODEL, ingestion="fixed5", ingestion_rate=None)
    assert read_tai(save(text.replace("IngestionRate 2", ""))).ingestion_rate is None


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (
            "TYPE demand",
            "TYPE ATUS",
            3,
            "INGESTIONTYPE must be DEMAND or FIXED5 MEAN or FIXED5 RANDOM or ATUS",
        ),
        ("Rate 2", "Rate 2 L", 2, "IngestionRate takes one number, found 2 fields"),
        ("Rate 2", "Rate", 2, "INGESTIONRATE has no value"),
        ("demand 0.1", "demand 0", 1, "POPULATION must be above 0, not 0"),
        ("DR:LD50 9", "", None, "DR:LD50 is missing"),
        ("probit", "logit", 4, "DR:TYPE must be OLD or PROBIT, not 'logit'"),
        ("9\n", "9\nFATALITYRATE 30", 7, "FATALITYRATE must be from 0 to 1, not 30"),
        ("9\n", "9\nNORMALIZE YES", None, "BODYMASS is missing"),
        ("9\n", "9\nDR:LD50 8", 7, "DR:LD50 has another value on line 6"),
        ("9\n", "9\nDOSETYPE PEAK", 7, "DOSETYPE must be TOTAL, not 'PEAK'"),
        ("probit", "old\nDR:A 1\nDR:M 1\nDR:N 0\nDR:TAU 1", 6, "DR:M must not exceed DR:N"),
    ],
)
def test_faults(save, faults, old, new, line, cause):
    [fault] = faults(read_tai, save(TAI.replace(old, new)))
    assert fault[0] == line and fault[1].startswith(cause)


def test_an_unknown_keyword_gets_the_nearest_one(save):
    with pytest.raises(InputError, match=r"(?s):7: unknown keyword 'FATALITY_RATE'.*mean 'FATALITYRATE'"):
        read_tai(save(TAI + "FATALITY_RATE 0.1"))


def test_the_population_file_is_found_as_on_windows(save, faults):
    people = save("A 5\nB 7\n", "data/My People.txt")
    tai = save(TAI.replace("demand 0.1", r"FILE .\Data\my people.TXT"))
    assert read_tai(tai).population == {"A": 5, "B": 7}
    with pytest.raises(InputError) as caught:
        read_tai(tai, nodes=["A"])
    assert [(f.file.samefile(people), f.line) for f in caught.value.faults] == [(True, 2)]

    tai = save(TAI.replace("demand 0.1", r"FILE Q:\old\My People.txt"), "data/moved.tai")
    with pytest.warns(InputWarning, match="was read"):
        assert read_tai(tai).population == {"A": 5, "B": 7}
    people.unlink()
    [(line, cause)] = faults(read_tai, tai)
    assert line == 1 and cause.startswith("there is no population file")
