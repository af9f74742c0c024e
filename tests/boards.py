"""Reading event files as TensorBoard's three readers do. Each `read_...` gives {tag: [(step, value), ...]}."""

import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import psutil
from tensorboard.backend.event_processing import event_accumulator, plugin_event_accumulator
from tensorboard.util.tensor_util import make_ndarray


def legacy_reader(folder):
    return event_accumulator.EventAccumulator(str(folder), event_accumulator.STORE_EVERYTHING_SIZE_GUIDANCE).Reload()


def plugin_reader(folder):
    return plugin_event_accumulator.EventAccumulator(str(folder), {"tensors": 0}).Reload()


def read_scalars(reader):
    reader.Reload()
    if isinstance(reader, event_accumulator.EventAccumulator):
        return {tag: [(each.step, each.value) for each in reader.Scalars(tag)] for tag in reader.Tags()["scalars"]}
    return {
        tag: [(each.step, make_ndarray(each.tensor_proto).item()) for each in reader.Tensors(tag)]
        for tag in reader.PluginTagToContent("scalars")
    }


def read_served(get, run):
    tags = get("data/plugin/scalars/tags").get(run, ())
    return {tag: [tuple(each[1:]) for each in get("data/plugin/scalars/scalars", run=run, tag=tag)] for tag in tags}


@contextmanager
def serving(folder, load_fast):
    """A TensorBoard on localhost, as a function that asks it for JSON."""
    flags = ["--host", "localhost", "--port", "0", "--reload_interval", "1", "--load_fast", load_fast]
    words = [sys.executable, "-m", "tensorboard.main", "--logdir", str(folder), *flags]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(word for line in process.stderr for word in line.split() if word.startswith("http://localhost"))

            def get(path, **query):
                with build_opener(ProxyHandler({})).open(f"{url}{path}?{urlencode(query)}", timeout=30) as response:
                    return json.load(response)

            yield get
        finally:
            for child in psutil.Process(process.pid).children():
                child.kill()
            process.kill()
