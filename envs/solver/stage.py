from .model import Model

Stage = Model  # ALIAS
