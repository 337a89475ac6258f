import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
USE = """
import shipems, shipems_controller, shipems_plant_sim, shipems_protocol
for package in (shipems, shipems_controller, shipems_plant_sim, shipems_protocol):
    assert "site" in package.__file__, package.__file__
print(shipems.Controller.__name__, shipems.simulate.__name__)
"""


def test_the_wheel_holds_only_names_of_ours_and_a_users_own_files_do_not_hide_them(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        archive.extractall(tmp_path / "site")
    assert {name for name in names if not name.startswith("shipems")} == set()
    data = ("examples/four-zone.toml", "examples/policy.py.txt", "console/static/index.html", "py.typed")
    assert {f"shipems/{name}" for name in data} <= set(names)

    for name in ("controller", "protocol", "plant_sim"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the file of the user was imported')")
    program = f"import sys; sys.path.insert(1, 'site'){USE}"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path) == b"Controller simulate\n"
