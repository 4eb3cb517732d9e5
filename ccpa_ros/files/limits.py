"""How much a file may hold. Each limit is far above real use; past it, the file is refused."""

from ccpa_ros.model import occupancy

MEGABYTE = 1_000_000

SCENARIO_BYTES = 8 * MEGABYTE
PLAN_BYTES = 100 * MEGABYTE
IMAGE_BYTES = 500 * MEGABYTE
MAP_CELLS = occupancy.MOST_CELLS
LOG_BYTES = 200 * MEGABYTE

NESTING = 32
YAML_VALUES = 1_000_000
"""Counted with every alias expanded."""

ROBOTS = 10_000
OBSTACLES = 20_000
CORNERS = 10_000
"""Of one polygon."""

MAPS = 16
GOALS_PER_ROBOT = 1_000
SETPOINTS_PER_ROBOT = 20_000
SETPOINTS = 1_000_000
