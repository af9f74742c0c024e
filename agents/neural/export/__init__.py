"""A trained learner as one file that runs without esrlab.

The learners act in compiled code, which no exporter can read. So their acting is written out again here in plain
PyTorch, and each file is checked against its agent. In the order to read them:

    signature.py    the file's inputs and outputs
    policy.py       the module that is exported; networks.py has its copy of the network
    encoding.py     from the raw inputs to the network's
    head.py         from the network's outputs to a choice. heads.py picks one of numbered_heads.py or joint_heads.py
    utility.py      u(accrued), for the heads that need it
    actions.py      from a choice to the environment's own action
    formats.py      ONNX and torch.export
    agreement.py    the check, on the decisions that recording.py gathers
"""
