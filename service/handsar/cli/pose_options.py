"""The options that say what a pose file does not, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Literal

import typer

from handsar_devices.poses.hints import PoseHints


def pose_option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Poses")


def _hints(
    *,
    pose_unit: Annotated[str | None, pose_option("Of length, where the names lack it: m, mm, ...", "UNIT")] = None,
    pose_time_unit: Annotated[str | None, pose_option("Where the name lacks it: s, ms, us or ns.", "UNIT")] = None,
    pose_rate: Annotated[float | None, pose_option("Time the poses by their frame numbers, or rows.", "HZ")] = None,
    quaternion_order: Annotated[Literal["xyzw", "wxyz"] | None, pose_option("Of columns like q0 to q3.")] = None,
    matrix_order: Annotated[Literal["rows", "columns"] | None, pose_option("How a 3 x 3 matrix is written.")] = None,
    euler_order: Annotated[
        str | None, pose_option("Of angles: like ZYX (moving axes) or xyz (fixed axes); rotvec; none.", "AXES")
    ] = None,
    angle_unit: Annotated[str | None, pose_option("Where the names lack it: deg or rad.", "UNIT")] = None,
    handedness: Annotated[Literal["right", "left"] | None, pose_option("Of the poses' frame; Unity's is left.")] = None,
    pose_columns: Annotated[str | None, pose_option("Instead of a header: t_s,x_mm,y_mm,z_mm.", "NAMES")] = None,
    body: Annotated[str | None, pose_option("Which rigid body, marker or tf frame.", "NAME")] = None,
    sheet: Annotated[str | None, pose_option("Which sheet of a workbook.", "NAME")] = None,
    topic: Annotated[str | None, pose_option("Which topic of a ROS bag.", "NAME")] = None,
    world_frame: Annotated[str | None, pose_option("Which tf frame is the world; by default the root.", "NAME")] = None,
    ignore_pose_times: Annotated[
        bool, pose_option("Match poses by row, not by time.", None, "--ignore-pose-times")
    ] = False,
) -> PoseHints:
    return PoseHints(
        length_unit=pose_unit,
        time_unit=pose_time_unit,
        rate_hz=pose_rate,
        quaternion_order=quaternion_order,
        matrix_order=matrix_order,
        euler_order=euler_order,
        angle_unit=angle_unit,
        handedness=handedness,
        columns=pose_columns,
        body=body,
        sheet=sheet,
        topic=topic,
        world=world_frame,
        ignore_times=ignore_pose_times,
    )


def with_pose_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show the options in place of a command's keyword `hints`, and gather them into it."""
    options = inspect.signature(_hints).parameters

    @wraps(command)
    def gathering(*given: Any, **arguments: Any) -> None:
        hints = _hints(**{name: arguments.pop(name) for name in options})
        command(*given, hints=hints, **arguments)

    own = inspect.signature(command).parameters.values()
    declare(gathering, [each for one in own for each in (options.values() if one.name == "hints" else [one])])
    return gathering


def declare(command: Callable[..., None], parameters: list[inspect.Parameter]) -> None:
    """Typer finds a command's options in these two."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
