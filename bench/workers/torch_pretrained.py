"""The pretrained models of the benchmarks, each as a module from plain tensors to one tensor."""

import torch
import transformers


class FirstOutput(torch.nn.Module):
    """Calls a model of transformers with these inputs, and gives its logits or hidden state."""

    def __init__(self, model, names, **options):
        super().__init__()
        self.model, self.names, self.options = model, names, options

    def forward(self, *inputs):
        return self.model(**dict(zip(self.names, inputs)), **self.options)[0]


def load(kind, repository):
    return getattr(transformers, kind).from_pretrained(repository, dtype=torch.float32)


def text(kind, repository, **options):
    return FirstOutput(load(kind, repository), ["input_ids", "attention_mask"], **options)


def resnet(name):
    import timm

    return timm.create_model(name, pretrained=True)


MODELS = {
    "resnet18": lambda: resnet("resnet18.a1_in1k"),
    "resnet50": lambda: resnet("resnet50.a1_in1k"),
    "minilm": lambda: text("AutoModel", "sentence-transformers/all-MiniLM-L6-v2"),
    "distilbert": lambda: text(
        "AutoModelForSequenceClassification",
        "distilbert/distilbert-base-uncased-finetuned-sst-2-english",
    ),
    "dinov2": lambda: FirstOutput(load("AutoModel", "facebook/dinov2-small"), ["pixel_values"]),
    "whisper": lambda: FirstOutput(
        load("AutoModel", "openai/whisper-tiny").encoder, ["input_features"]
    ),
    "wav2vec2": lambda: FirstOutput(
        load("AutoModelForCTC", "facebook/wav2vec2-base-960h"), ["input_values"]
    ),
    "distilgpt2": lambda: text("AutoModelForCausalLM", "distilbert/distilgpt2", use_cache=False),
    "smollm2": lambda: text(
        "AutoModelForCausalLM", "HuggingFaceTB/SmolLM2-135M-Instruct", use_cache=False
    ),
}
