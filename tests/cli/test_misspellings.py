import pytest
from builders import spec, write


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("fit CDMS_Si", "cdms-si"),
        ("fit lux", "lux-2013"),
        ("limit cdms-si lux-2013 --experiment LUX", "lux-2013"),
        ("fit cdms-si --interaction SD", "sd"),
        ("fit cdms-si --interaction o4", "O4"),
        ("fit cdms-si --interaction dipole", "magnetic-dipole"),
        ("fit cdms-si --set FN-FP=1", "fn_fp"),
        ("fit cdms-si --set MASS=9", "mass"),
    ],
)
def test_the_nearest_name_is_offered(run, line, meant):
    assert f"did you mean {meant!r}?" in run(f"{line} --mass 10", status=2).stderr


def test_a_whole_target_is_100_percent(run):
    path = write("li.json", spec(target="Li-7"))
    message = run("fit --mass 10 --interaction sd", path, status=2).stderr
    assert "Li-7 (100% of the target)" in message
