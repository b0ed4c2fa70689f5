"""The training step of an amp model in the Python package neural-amp-modeler."""

from serve import read_job, serve

job = read_job("torch", "safetensors", "nam")

import json
from pathlib import Path

import torch
from nam.models import init_from_nam
from safetensors.torch import load_file

torch.set_num_threads(job["threads"])
model = init_from_nam(json.loads(Path(job["model"]).read_text()))
batch = {name: tensor.clone() for name, tensor in load_file(job["batch"]).items()}
optimizer = torch.optim.Adam(model.parameters(), fused=True)
forward = torch.compile(model) if job["compiled"] else model


def work():
    optimizer.zero_grad()
    loss = torch.nn.functional.mse_loss(forward(batch["x"]), batch["y"])
    loss.backward()
    optimizer.step()
    return loss.item()


mode = "compiled" if job["compiled"] else "eager"
serve(f"PyTorch {torch.__version__} {mode}", [work() for _ in range(3)], work)
