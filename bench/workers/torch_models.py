"""The twins of the models in bench/models.ts."""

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
}
