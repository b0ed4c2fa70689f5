"""Exports a model of torch_pretrained.py to ONNX, with a dynamic batch and length.

    python export_pretrained.py NAME FILE
"""

import sys

import torch
from torch_pretrained import MODELS

name, path = sys.argv[1:]
model = MODELS[name]().eval()
names = getattr(model, "names", ["pixel_values"])

batch, length = torch.export.Dim.DYNAMIC, torch.export.Dim.DYNAMIC
EXAMPLES = {
    "input_ids": (torch.randint(1000, [2, 24]), {0: batch, 1: length}),
    "attention_mask": (torch.ones([2, 24], dtype=torch.int64), {0: batch, 1: length}),
    "pixel_values": (torch.randn([2, 3, 224, 224]), {0: batch}),
    "input_features": (torch.randn([2, 80, 3000]), {0: batch}),
    "input_values": (torch.randn([2, 16000]), {0: batch, 1: length}),
}
inputs, axes = zip(*(EXAMPLES[each] for each in names))

torch.onnx.export(
    model,
    inputs,
    path,
    input_names=names,
    output_names=["output"],
    dynamic_shapes=(axes,) if hasattr(model, "names") else axes,
    external_data=False,
    verbose=False,
)
