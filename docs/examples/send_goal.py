"""Sends a robot to a goal: python3 send_goal.py red 2.0 1.0"""

import sys

import rclpy
from rclpy.action import ActionClient

from ccpa_ros.action import Navigate

robot, x, y = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
rclpy.init()
node = rclpy.create_node("goal_client")
client = ActionClient(node, Navigate, f"/{robot}/navigate")
if not client.wait_for_server(timeout_sec=30.0):
    sys.exit(f"{robot} has no planner")

goal = Navigate.Goal()  # An empty frame_id means the shared frame. A drone needs z too.
goal.pose.pose.position.x, goal.pose.pose.position.y = x, y
for _ in range(10):  # A reply is lost if the planner has yet to discover this node.
    sent = client.send_goal_async(goal, lambda news: print(news.feedback.state))
    rclpy.spin_until_future_complete(node, sent, timeout_sec=3.0)
    if sent.done():
        break
else:
    sys.exit(f"{robot} does not answer")

ended = sent.result().get_result_async()
rclpy.spin_until_future_complete(node, ended)
result = ended.result().result
client.destroy()
rclpy.shutdown()
if result.code != Navigate.Result.REACHED:
    sys.exit(f"failed with code {result.code}: {result.reason}")
print("reached")
