import io
import json
import pickle
import sys
import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs
from pandapower.networks import example_multivoltage

from grid import simbench_cache
from grid.errors import GridInputError
from grid.loading import load_grid
from grid.model import ambiguous_buses, position_of
from grid.settings import GridSettings
from tests.grid.feeders import two_feeders
from water.text_files import decode

IMPORTS = {"_module": "this", "_class": "function", "_object": "s"}


@pytest.fixture
def load(tmp_path):
    def loaded(content, name="grid.json"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_grid(str(tmp_path / name), lambda raw: decode(raw).encoding)

    return loaded


def workbook(net, change=lambda book: None):
    """The sheets of `to_excel`, which itself needs XlsxWriter."""
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False, include_std_types=False).items():
            table.to_excel(writer, sheet_name=name)
        change(writer.book)
    return file.getvalue()


def edited(table, change):
    document = json.loads(pp.to_json(two_feeders()))
    entry = document["_object"][table]
    stored = json.loads(entry["_object"])
    change(stored, entry)
    entry["_object"] = json.dumps(stored)
    return json.dumps(document)


def with_cell(table, column, value):
    return edited(table, lambda stored, _: stored["data"][0].__setitem__(stored["columns"].index(column), value))


@pytest.mark.parametrize(("save", "name"), [(pp.to_json, "grid.json"), (workbook, "grid.xlsx")])
def test_a_saved_grid_has_the_power_flow_and_places_of_the_original(load, save, name):
    original = example_multivoltage()
    original.bus.loc[3, "geo"] = '{"coordinates": [1.5, 2.5], "type": "Point"}'
    net = load(save(original), name)[0]
    for each in (net, original):
        pp.runpp(each, numba=False)
    np.testing.assert_allclose(net.res_bus.vm_pu, original.res_bus.vm_pu, atol=1e-9)
    assert json.loads(net.bus.geo[3])["coordinates"] == [1.5, 2.5]


@pytest.mark.parametrize(
    ("encoding", "name"), [("utf-8-sig", "Süd"), ("utf-16", "Süd"), ("cp1252", "Süd"), ("cp1251", "Подстанция")]
)
def test_names_survive_any_encoding(load, encoding, name):
    net, _, notices = load(pp.to_json(two_feeders()).replace("busbar", name).replace("\n", "\r\n").encode(encoding))
    assert net.bus.name[0] == name
    assert bool(notices) == encoding.startswith("cp")


def test_a_title_and_empty_rows_in_a_sheet_are_passed_over(load):
    def decorate(book):
        book["line"].insert_rows(3)
        book["line"].insert_rows(1, 2)
        book["line"]["A1"] = "Lines of 2024"

    assert load(workbook(two_feeders(), decorate), "grid.xlsx")[0].line.to_bus.tolist() == [1, 2, 3]


def test_a_sheet_without_its_index_is_refused(load):
    with pytest.raises(GridInputError, match="sheet load must begin with the index"):
        load(workbook(two_feeders(), lambda book: book["load"].delete_cols(1)), "grid.xlsx")


def test_no_cell_of_a_workbook_is_decoded_into_an_object(load):
    def plant(book):
        book.create_sheet("controller").append([None, "object"])
        book["controller"].append([0, json.dumps(IMPORTS)])
        for column, name in enumerate(("object", "recycle"), 20):
            book["bus"].cell(1, column, name)
            book["bus"].cell(2, column, json.dumps(IMPORTS))

    assert load(workbook(two_feeders(), plant), "grid.xlsx")[2] == ["grid.xlsx: the controller table is not used."]
    assert "this" not in sys.modules


def test_a_json_file_chooses_neither_types_nor_arguments_for_pandas(load):
    text = edited("bus", lambda _, entry: entry.update(engine="pyarrow", dtype={"name": "U2000000000"}))
    assert load(text)[0].bus.name.tolist() == ["busbar", "near", "far", "other"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: with_cell("bus", "name", IMPORTS), "tables only"),
        (lambda: with_cell("line", "length_km", "0,4"), "line 0: length_km is '0,4', which is not a number"),
        (lambda: with_cell("line", "length_km", None), "line 0: length_km is empty"),
        (lambda: with_cell("bus", "vn_kv", 0), "bus 0: vn_kv is 0, and must be above zero"),
        (lambda: with_cell("line", "in_service", "perhaps"), "must be true or false"),
        (lambda: with_cell("load", "bus", 77), "load 0: its bus is 77, and there is no such bus"),
        (lambda: edited("bus", lambda stored, _: stored.update(index=[0, 1, 2, 10**12])), "above 10,000,000"),
        (lambda: edited("bus", lambda stored, _: stored.update(index=[0, 1, 2, 2])), "two rows with the index 2"),
        (lambda: '{"bus": {"_module": "pandas", "_class": "DataFrame", "_object": "/a.json"}}', "outside the file"),
        (lambda: '{"bus": {"_module": "pandas", "_class": "Data', "cut short"),
        (lambda: '{"a":' + "[" * 100_000, "nested too deeply"),
        (lambda: '{"a":[' + "[]," * 3_000_000 + "1]}", "more than 5,000,000 values"),
        (lambda: pickle.dumps({"bus": 1}), "pickle"),
        (lambda: b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_a_faulty_file_names_its_fault(load, content, message):
    with pytest.raises(GridInputError, match=message):
        load(content())


@pytest.mark.parametrize(
    ("pieces", "message"),
    [([bytes(10**6)] * 101, "unpacked, it is larger"), ([b'<!DOCTYPE a [<!ENTITY b "c">]>'], "entities")],
)
def test_a_workbook_that_would_swell_is_refused(load, pieces, message):
    file = io.BytesIO()
    openpyxl.Workbook().save(file)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book, book.open("more.xml", "w") as part:
        part.writelines(pieces)
    with pytest.raises(GridInputError, match=message):
        load(file.getvalue(), "grid.xlsx")


def test_a_number_is_an_index_first_and_a_text_a_name_first():
    net = two_feeders()
    net.bus["name"] = [1, 2, 3, 400]
    assert [position_of(net.bus, bus, "bus", "key") for bus in (2, "2", 400, "0")] == [2, 1, 3, 0]
    assert len(ambiguous_buses(net, GridSettings(pumps={"P": 2, "Q": 400}))) == 1


def test_a_damaged_cache_is_assembled_again_and_a_sound_one_is_not(tmp_path, monkeypatch):
    text, assembled = np.frombuffer(pp.to_json(two_feeders()).encode(), dtype=np.uint8), []
    packed = {"net": text, "names": np.array(["wind"]), "factors": np.ones((4, 1))}
    monkeypatch.setattr(simbench_cache, "_assembled", lambda code: assembled.append(code) or packed)
    monkeypatch.setenv("PUMPFLEX_CACHE", str(tmp_path))
    for code in ("a", "a"):
        simbench_cache.load_simbench(code)
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes().replace(b"busbar", b"busbaz"))
    assert simbench_cache.load_simbench("a")[0].bus.name[0] == "busbar"
    simbench_cache.load_simbench("b")
    assert assembled == ["a", "a", "b"]
