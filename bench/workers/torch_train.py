"""PyTorch's training step with fused Adam: eager, or under torch.compile given `compiled`."""

from serve import read_job, serve

job = read_job("torch", "safetensors")

import torch
from safetensors.torch import load_file
from torch_models import MODELS

torch.set_num_threads(job["threads"])
model = MODELS[job["model"]]()
model.load_state_dict(load_file(job["weights"]))
# Cloned, since tensors that point into the file may not be aligned as PyTorch's own are.
batch = {name: tensor.clone() for name, tensor in load_file(job["batch"]).items()}

fused = torch.__version__ >= (2, 4)  # The first release with a fused Adam for the CPU.
optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, fused=fused)


def compute_loss(x, y):
    return torch.nn.functional.cross_entropy(model(x), y)


if job.get("compiled"):
    compute_loss = torch.compile(compute_loss)


def work():
    optimizer.zero_grad()
    loss = compute_loss(batch["x"], batch["y"])
    loss.backward()
    optimizer.step()
    return loss.item()


mode = "compiled" if job.get("compiled") else "eager"
label = f"PyTorch {torch.__version__} {mode}{'' if fused else ', unfused Adam'}"
serve(label, [work() for _ in range(job["checkedSteps"])], work)
