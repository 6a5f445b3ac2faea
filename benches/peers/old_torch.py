"""PyTorch for Orion. Debian's CPU build is 1.13, and Orion needs 2.x only for these hooks."""

import types

import torch

if not hasattr(torch, "compiler"):
    torch.compiler = torch._dynamo = types.SimpleNamespace(disable=lambda function: function)
    torch.nn.Module.compile = lambda self: None

__all__ = ["torch"]
