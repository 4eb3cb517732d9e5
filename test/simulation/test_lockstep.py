from ccpa_ros.simulation.lockstep import Lockstep

MS = 1_000_000


def streaming(period, until, skew=0):
    lockstep = Lockstep()
    for now in range(0, until + 1, period):
        lockstep.heard("a", (now + skew) * MS, now * MS)
    return lockstep


def test_time_waits_for_the_command_that_is_due():
    lockstep = streaming(20, 100)
    assert lockstep.owing(100 * MS) == set()
    assert lockstep.owing(120 * MS) == {"a"}


def test_a_slower_stream_is_awaited_at_its_own_rate():
    lockstep = streaming(100, 500)
    assert lockstep.owing(580 * MS) == set()
    assert lockstep.owing(600 * MS) == {"a"}


def test_a_stream_on_another_clock_is_never_awaited():
    assert streaming(20, 2000, skew=-1000).owing(2020 * MS) == set()


def test_a_silent_robot_is_excused_and_awaited_again_once_it_streams():
    lockstep = streaming(20, 100)
    for now in (120, 140, 160, 180):
        assert lockstep.owing(now * MS) == {"a"}
        lockstep.go_on(now * MS)
    for now in range(200, 1260, 20):
        assert now > 1200 or lockstep.owing(now * MS) == set()
        lockstep.heard("a", now * MS, now * MS)
    assert lockstep.owing(1260 * MS) == {"a"}
