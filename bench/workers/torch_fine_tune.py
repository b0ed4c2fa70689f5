"""PyTorch's eager step of a pretrained model, with fused AdamW."""

import itertools

from serve import read_job, serve

job = read_job("torch", "transformers", "timm")

import torch
import transformers
from safetensors.torch import load_file
from torch_pretrained import MODELS

torch.set_num_threads(job["threads"])
transformers.logging.set_verbosity_error()
transformers.logging.disable_progress_bar()

# The exported file has no dropout and no batch statistics, so the peer is spared them too.
model = MODELS[job["name"]]().eval()
inputs = {name: tensor.clone() for name, tensor in sorted(load_file(job["batch"]).items())}
labels = inputs.pop("labels")
inputs = list(inputs.values())
if job["name"].startswith("resnet"):
    model = model.to(memory_format=torch.channels_last)
    inputs = [x.contiguous(memory_format=torch.channels_last) for x in inputs]

optimizer = torch.optim.AdamW(model.parameters(), lr=job["lr"], fused=True)
batches = itertools.cycle(
    [([x[:, :length] for x in inputs], labels[:, :length]) for length in job.get("lengths", [])]
    or [(inputs, labels)]
)


def step():
    x, y = next(batches)
    optimizer.zero_grad()
    loss = torch.nn.functional.cross_entropy(model(*x).flatten(0, -2), y.flatten())
    loss.backward()
    optimizer.step()
    return loss.item()


def work():
    for _ in range(job["stepsInRepeat"]):
        step()


serve(f"PyTorch {torch.__version__} eager", [step() for _ in range(job["checkedSteps"])], work)
