"""PyTorch's eager forward and backward pass through some layers."""

import re

from serve import read_job, serve

job = read_job("torch", "safetensors")

import torch
from safetensors.torch import load_file


def build(kind, arguments, options={}):
    named = {re.sub("([A-Z])", r"_\1", key).lower(): value for key, value in options.items()}
    return getattr(torch.nn, kind)(*arguments, **named)


def forward(y):
    for layer in layers:
        y = layer(y)
        y = y[0] if isinstance(y, tuple) else y
    return y


def work():
    for leaf in leaves:
        leaf.grad = None
    forward(x).backward(seed)


torch.set_num_threads(job["threads"])
layers = torch.nn.Sequential(*(build(*layer) for layer in job["layers"]))
state = load_file(job["tensors"])
x = state.pop("x").clone()
layers.load_state_dict(state)
seed = forward(x).detach().sin()
leaves = [x.requires_grad_(), *layers.parameters()]
work()
serve(f"PyTorch {torch.__version__} eager", [leaf.grad.norm().item() for leaf in leaves], work)
