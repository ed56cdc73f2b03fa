"""A new kind of table is one declaration, and a new file format is one reader."""

import json

import pytest

import bayeschar as bc
from bayeschar.io.readers import kinds, quantities
from bayeschar.io.readers.folder import read_parts
from bayeschar.io.readers.records import read_records
from bayeschar.io.readers.source import Kind
from bayeschar.io.tables import reader
from bayeschar.io.tables.table import frame_table


@pytest.fixture
def heaters():
    def read_part(part, found):
        return found | {"volts": quantities.filled(part.table, part.need("heater_volts").index)}

    kind = Kind(
        name="heaters",
        part="heaters",
        ports=("output",),
        quantities=("heater_volts",),
        read=lambda tables: read_records(tables, read_part),
        write=lambda records, block: {},
        describe=lambda records, block: [],
    )
    kinds.KINDS.append(kind)
    yield
    kinds.KINDS.remove(kind)


def test_a_new_kind_is_found_read_and_checked(heaters, tmp_path, write):
    write("singles.csv", "input,output,counts\n1,1,4\n1,2,6\n2,1,7\n2,2,3\n")
    write("Heaters.txt", "Monday\nHeater volts;Out\n1,5;0\n2,25;1\n")
    write("experiment.toml", "[heaters]\nfirst_port = 0")
    found = read_parts(tmp_path, roles=("singles", "heaters"))["heaters"]
    assert (found["output"].tolist(), found["volts"].tolist()) == ([1, 2], [1.5, 2.25])
    write("Heaters.txt", "heater_volts,output\n1.5,2\n")
    with pytest.raises(bc.InputError, match="row 2: port 3 is unknown"):
        read_parts(tmp_path, roles=("singles", "heaters"))


def test_a_new_format_serves_every_layout(monkeypatch, splitter):
    def read_json(data, request):
        return frame_table(json.loads(data), request.name, request.log)

    formats = [*reader.FORMATS, (lambda data, name: data.startswith(b"{"), read_json)]
    monkeypatch.setattr(reader, "FORMATS", formats)
    columns = {"input": [1, 1, 2, 2], "output": [1, 2, 1, 2], "counts": [4, 6, 7, 3]}
    assert splitter(singles=json.dumps(columns)).singles.counts.tolist() == [[[4, 7], [6, 3]]]
