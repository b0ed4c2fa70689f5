"""Writes the node cases that the onnx package generates to a folder, laid out like its test data."""

import json
import sys
import warnings
from pathlib import Path

import onnx
from onnx import numpy_helper
from onnx.backend.test.case import node


def serialize(value, info):
    if isinstance(value, onnx.TensorProto):
        return value.SerializeToString()
    convert = {
        "sequence_type": numpy_helper.from_list,
        "optional_type": numpy_helper.from_optional,
        "tensor_type": numpy_helper.from_array,
    }[info.type.WhichOneof("value")]
    return convert(value, info.name).SerializeToString()


warnings.simplefilter("ignore")
for case in node.collect_testcases(None):
    folder = Path(sys.argv[1]) / case.name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.onnx").write_bytes(case.model.SerializeToString())
    (folder / "data.json").write_text(json.dumps({"rtol": case.rtol, "atol": case.atol}))
    for number, (inputs, outputs) in enumerate(case.data_sets):
        data = folder / f"test_data_set_{number}"
        data.mkdir(exist_ok=True)
        graph = case.model.graph
        for kind, values, infos in [("input", inputs, graph.input), ("output", outputs, graph.output)]:
            for i, (value, info) in enumerate(zip(values, infos)):
                (data / f"{kind}_{i}.pb").write_bytes(serialize(value, info))
