"""An L-shaped body gets round the corner of a corridor."""

from ecbf.robotarium import Experiment, Waypoints, run_as_script
from shapes import Polygon, Rectangle

corridor = Rectangle(2.6, 0.5, center=(-0.2, -0.65)) | Rectangle(0.5, 1.85, center=(0.85, 0.025))
sofa = Polygon(
    [(-0.25, 0.07), (0.25, 0.07), (0.25, -0.07), (-0.11, -0.07), (-0.11, -0.18), (-0.25, -0.18)]
)
goal = (0.85, 0.6)

experiment = Experiment(
    title="An L-shaped sofa and a corner",
    description="The robot's waypoints cut the corner. The filter gets its L-shaped extent round "
    "without touching the projected walls.",
    safe_set=corridor,
    extent=sofa,
    start=(-1.1, -0.6, 0.0),
    controller=Waypoints([(0.7, -0.6), goal], reach=0.25),
    goals=goal,
    seconds=28,
    method="tight",
    compare=("point",),
)

if __name__ == "__main__":
    run_as_script(experiment)
