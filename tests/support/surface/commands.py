"""Every command, with its arguments, flags, choices and environment variables."""

from pathlib import PurePath

import typer.main

from handsar.cli.main import app
from handsar.imaging.options import CHOICES
from handsar_devices.radars.ti.boards import BOARDS
from handsar_devices.simulator.scanners import SCANNERS
from handsar_devices.simulator.scenes import SCENES
from handsar_devices.simulator.simulation import MOTIONS

# Options that are declared as text, and checked against these tables later.
LATER_CHOICES = {**CHOICES, "scene": SCENES, "scanner": SCANNERS, "motion": MOTIONS, "board": BOARDS}


def every_command(command=None, words=()):
    """Each group and command, with the words that lead to it."""
    command = command or typer.main.get_command(app)
    yield words, command
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from every_command(subcommand, (*words, name))


def describe():
    for words, command in every_command():
        subject = " ".join(["handsar", *words])
        yield subject, []
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for position, argument in enumerate(arguments, 1):
            yield f"{subject} > argument {position}", _facts(argument)
        for option in (parameter for parameter in command.params if parameter not in arguments):
            yield from ((f"{subject} > {flag}", _facts(option)) for flag in option.opts)
            yield from ((f"{subject} > {flag}", ["switch off"]) for flag in option.secondary_opts)


def _facts(parameter):
    count = abs(parameter.nargs)
    facts = ["switch" if getattr(parameter, "is_flag", False) else "a value" if count == 1 else f"{count} values"]
    facts += ["repeats"] if parameter.nargs < 0 or parameter.multiple else []
    default = parameter.default.as_posix() if isinstance(parameter.default, PurePath) else parameter.default
    facts += ["required"] if parameter.required else [] if default is None else [f"default {default}"]
    variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or []
    choices = parameter.type_descriptor.choices or LATER_CHOICES.get(parameter.name, ())
    return facts + [f"variable {name}" for name in variables] + [f"choice {choice}" for choice in choices]
