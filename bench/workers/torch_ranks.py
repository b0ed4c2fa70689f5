"""One rank of PyTorch's training step, under DistributedDataParallel if there are several."""

import math
import os
import sys
import time

from serve import read_job, send

job = read_job("torch", "safetensors")

import torch
from safetensors.torch import load_file
from torch_models import MODELS

rank, size = (int(os.environ[f"OMPI_COMM_WORLD_{name}"]) for name in ("RANK", "SIZE"))
torch.set_num_threads(job["threads"])
model = MODELS[job["model"]]()
model.load_state_dict(load_file(job["weights"]))
batch = load_file(job["batch"])
x, y = (
    (batch[name] if job["batches"] == "each" else batch[name].chunk(size)[rank]).clone()
    for name in "xy"
)
if size > 1:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if sys.platform == "darwin" else "lo"
    torch.distributed.init_process_group("gloo", f"file://{job['store']}", rank=rank, world_size=size)
    model = torch.nn.parallel.DistributedDataParallel(model)
optimizer = torch.optim.Adam(model.parameters(), lr=1e-3, fused=True)


def work():
    optimizer.zero_grad()
    loss = torch.nn.functional.cross_entropy(model(x), y)
    loss.backward()
    optimizer.step()
    return loss.item()


def time_step():
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def take_turn(seconds):
    steps = torch.tensor(math.ceil(seconds * job["stepsPerSecond"]))
    if size > 1:
        torch.distributed.broadcast(steps, 0)
    return [time_step() for _ in range(steps)]


output = [work() for _ in range(job["checkedSteps"])]
while rank > 0:
    take_turn(0)
send({"label": f"PyTorch {torch.__version__} eager, ranks: {size}", "output": output})
for line in sys.stdin:
    send(take_turn(float(line)))
