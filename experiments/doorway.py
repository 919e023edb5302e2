"""A long robot passes a door that is narrower than its circumscribed disc."""

from ecbf.robotarium import Experiment, go_to, run_as_script
from shapes import Rectangle, Superellipse

wall = Rectangle(0.08, 2.0)
door = Rectangle(0.2, 0.30)
goal = (1.1, 0.28)  # the straight way there clips the frame

experiment = Experiment(
    title="A 0.50 m robot and a 0.30 m door",
    description="The robot heads straight for a goal in the next room. The filter threads its "
    "long extent through the projected door.",
    safe_set=Rectangle(3.0, 1.5) - (wall - door),
    extent=Superellipse(0.25, 0.08, p=2.5),
    start=(-1.1, -0.08, 0.0),
    controller=go_to(goal),
    goals=goal,
    seconds=24,
    method="tight",
    compare=("point", "shrunk"),
)

if __name__ == "__main__":
    run_as_script(experiment)
