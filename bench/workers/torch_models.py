"""The twins of the models in bench/models.ts."""

import torch
from torch import nn


class ResidualBlock(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv1 = nn.Conv2d(64, 64, 3, padding=1)
        self.norm1 = nn.BatchNorm2d(64)
        self.conv2 = nn.Conv2d(64, 64, 3, padding=1)
        self.norm2 = nn.BatchNorm2d(64)
        self.head = nn.Linear(64, 10)

    def forward(self, x):
        hidden = self.norm1(self.conv1(x)).relu()
        output = (self.norm2(self.conv2(hidden)) + x).relu()
        return self.head(output.mean((2, 3)))


class InvertedResidual(nn.Module):
    def __init__(self):
        super().__init__()
        self.block = nn.Sequential(
            nn.Conv2d(32, 128, 1, bias=False),
            nn.BatchNorm2d(128),
            nn.ReLU6(),
            nn.Conv2d(128, 128, 3, padding=1, groups=128, bias=False),
            nn.BatchNorm2d(128),
            nn.ReLU6(),
            nn.Conv2d(128, 32, 1, bias=False),
            nn.BatchNorm2d(32),
        )
        self.head = nn.Linear(32, 10)

    def forward(self, x):
        return self.head((x + self.block(x)).mean((2, 3)))


class SequenceClassifier(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(128, 256, batch_first=True)
        self.head = nn.Linear(256, 10)

    def forward(self, x):
        output, _ = self.lstm(x)
        return self.head(output[:, -1])


class GptBlock(nn.Module):
    def __init__(self):
        super().__init__()
        self.norm1 = nn.LayerNorm(128)
        self.qkv = nn.Linear(128, 3 * 128)
        self.projection = nn.Linear(128, 128)
        self.norm2 = nn.LayerNorm(128)
        self.mlp = nn.Sequential(nn.Linear(128, 512), nn.GELU(), nn.Linear(512, 128))

    def forward(self, x):
        batch, length, width = x.shape
        q, k, v = (
            part.view(batch, length, 4, width // 4).transpose(1, 2)
            for part in self.qkv(self.norm1(x)).split(width, 2)
        )
        heads = nn.functional.scaled_dot_product_attention(q, k, v, is_causal=True)
        attended = x + self.projection(heads.transpose(1, 2).reshape(x.shape))
        return attended + self.mlp(self.norm2(attended))


class Gpt(nn.Module):
    def __init__(self):
        super().__init__()
        self.tokens = nn.Embedding(256, 128)
        self.positions = nn.Embedding(128, 128)
        self.blocks = nn.Sequential(*(GptBlock() for _ in range(4)))
        self.norm = nn.LayerNorm(128)
        self.head = nn.Linear(128, 256)

    def forward(self, ids):
        x = self.tokens(ids) + self.positions(torch.arange(ids.size(1)))
        return self.head(self.norm(self.blocks(x))).view(-1, 256)


def perceptron(*widths):
    layers = [layer for pair in zip(widths, widths[1:]) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def convolutional():
    return nn.Sequential(
        nn.Conv2d(1, 32, 3),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Linear(32 * 13 * 13, 128),
        nn.ReLU(),
        nn.Linear(128, 10),
    )


MODELS = {
    "tiny": lambda: perceptron(4, 16, 3),
    "mlp": lambda: perceptron(784, 256, 128, 10),
    "cnn": convolutional,
    "resblock": ResidualBlock,
    "mobile": InvertedResidual,
    "lstm": SequenceClassifier,
    "gpt": Gpt,
}
