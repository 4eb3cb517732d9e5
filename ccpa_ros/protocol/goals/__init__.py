"""A robot's own side: its `requests` and `keepout` areas, which the `applicant` plans for."""
