"""Writes a chain of matrix products with 48 million weights. Usage: onnx_weights.py FORM PATH"""

import sys
from pathlib import Path

import numpy
import onnx
from onnx import helper, numpy_helper

form, path = sys.argv[1:]
LAYERS, WIDTH = 12, 2000
dtype = numpy.dtype("float16" if form == "float16" else "float32")
code = helper.np_dtype_to_tensor_dtype(dtype)
values = numpy.random.default_rng(0).normal(size=(WIDTH, WIDTH)).astype(dtype)


def weight(name):
    if form == "list":
        return helper.make_tensor(name, code, values.shape, values)
    return numpy_helper.from_array(values, name)


nodes = [helper.make_node("MatMul", [f"x{i}", f"w{i}"], [f"x{i + 1}"]) for i in range(LAYERS)]
first, last = (helper.make_tensor_value_info(f"x{i}", code, ["n", WIDTH]) for i in (0, LAYERS))
graph = helper.make_graph(nodes, form, [first], [last], [weight(f"w{i}") for i in range(LAYERS)])
location = f"{Path(path).name}.data"
onnx.save(helper.make_model(graph), path, save_as_external_data=form == "external", location=location)
