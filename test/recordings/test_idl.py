"""A type that a bag stores as IDL, in the form that rosbag2 gives it."""

import struct

from quad_range_observer.recordings.message_types import make_decoder
from quad_range_observer.recordings.storage import CDR, Topic

DEFINITION = """\
================================================================================
IDL: kit/msg/Sweep
// A comment, as rosidl writes one.

#include "kit/msg/Reading.idl"
#include "std_msgs/msg/Header.idl"

module kit {
  module msg {
    typedef float float__2[2];
    @verbatim (language="comment", text=
      "One round of ranges." "\\n"
      "#include is only a word here.")
    struct Sweep {
      kit::msg::Reading reading;

      @default (value="(0.0, 0.0)")
      float__2 levels;
    };
  };
};

================================================================================
IDL: kit/msg/Reading
module kit {
  module msg {
    module Reading_Constants {
      const uint8 GOOD = 1;
    };
    struct Reading {
      uint32 millimetres;
    };
  };
};
"""


def test_the_include_lines_are_no_obstacle():
    topic = Topic(name="/sweep", type_name="kit/msg/Sweep", definition=DEFINITION, encoding=CDR)
    message = make_decoder(topic, message_paths=[])(b"\0\1\0\0" + struct.pack("<I2f", 1500, 1, 2))
    assert (message.reading.millimetres, list(message.levels)) == (1500, [1.0, 2.0])
