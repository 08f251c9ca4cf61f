import time

from rclpy.duration import Duration
from std_msgs.msg import Int32

from quad_range_observer.ros.executor import ArrivalOrderExecutor, WithReceiptTime


def test_a_backlog_is_delivered_in_the_order_and_with_the_times_of_arrival(probe):
    heard = []
    callback = WithReceiptTime(lambda message, at_ns: heard.append((message.data, at_ns)))
    for topic in ("often", "seldom"):
        probe.node.create_subscription(Int32, topic, callback, 100)
    often, seldom = probe.publisher(Int32, "often"), probe.publisher(Int32, "seldom")
    executor = ArrivalOrderExecutor(probe.node)
    started_ns = time.time_ns()
    for number in range(30):
        publisher = seldom if number % 10 == 9 else often
        publisher.publish(Int32(data=number))
        assert publisher.wait_for_all_acked(Duration(seconds=60))
    sent_ns = time.time_ns()

    executor.spin_once()

    assert [number for number, _ in heard] == list(range(30))
    assert all(started_ns <= at_ns <= sent_ns for _, at_ns in heard)


def test_messages_that_come_in_while_a_timer_is_due_keep_their_order(probe):
    heard, ticks = [], []

    def send_three(first):
        for number, publisher in enumerate((seldom, often, often), first):
            publisher.publish(Int32(data=number))
            assert publisher.wait_for_all_acked(Duration(seconds=60))

    def hear(message):
        heard.append(message.data)
        if len(heard) % 3 == 0:
            send_three(len(heard))

    for topic in ("often", "seldom"):
        probe.node.create_subscription(Int32, topic, hear, 100)
    often, seldom = probe.publisher(Int32, "often"), probe.publisher(Int32, "seldom")
    probe.node.create_timer(1e-6, lambda: ticks.append(len(heard)))
    executor = ArrivalOrderExecutor(probe.node)
    send_three(0)

    for _ in range(10):
        executor.spin_once()

    assert heard == list(range(30))
    assert len(ticks) > 1
