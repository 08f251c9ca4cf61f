"""Gazebo's half of `gz_bridge.py`: its messages as lines of JSON, out on stdout and in on stdin.

It runs in the Python that has Gazebo's bindings, which need not have ROS. Its argument is the
bridge's configuration, as JSON.
"""

import json
import pkgutil
import re
import sys
import threading
from functools import partial
from importlib import import_module

import gz
from google.protobuf.json_format import MessageToDict, ParseDict

printing = threading.Lock()


def library(name):
    """Before Jetty a module's name ends in its version, as in `gz.transport14`."""
    modules = (module.name for module in pkgutil.iter_modules(gz.__path__))
    return next(f"gz.{each}" for each in modules if re.fullmatch(rf"{name}\d*", each))


def message_type(entry):
    name = entry["gz_type_name"].removeprefix("gz.msgs.")
    return getattr(import_module(f"{library('msgs')}.{name.lower()}_pb2"), name)


def emit(topic, message):
    fields = MessageToDict(message, preserving_proto_field_name=True)
    with printing:
        print(json.dumps([topic, fields]), flush=True)


def main(entries):
    node, publishers = import_module(library("transport")).Node(), {}
    for entry in entries:
        topic, kind = entry["gz_topic_name"], message_type(entry)
        if entry["direction"] == "GZ_TO_ROS":
            assert node.subscribe(kind, topic, partial(emit, topic))
        else:
            publishers[topic] = node.advertise(topic, kind), kind
    for topic, fields in map(json.loads, sys.stdin):
        publisher, kind = publishers[topic]
        publisher.publish(ParseDict(fields, kind()))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
