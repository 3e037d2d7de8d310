"""The bench itself, where a fault of its own would hang other tests."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2 or the [ros] wheels")

from lifecycle_msgs.srv import GetState


def test_a_request_whose_reply_is_lost_is_sent_again(bench):
    def answer(request, response):
        asked.append(request)
        response.current_state.id = len(asked)
        return response

    def lose(response, header):
        del service.send_response

    asked, service = [], bench.probe.create_service(GetState, "state", answer)
    service.send_response = lose
    assert bench.call(GetState, "state", GetState.Request()).current_state.id == 2
