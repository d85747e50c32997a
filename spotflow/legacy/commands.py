"""TEVA-SPOT's commands by name. Importing this loads click alone: each imports the rest when it runs."""

from spotflow.legacy.evalsensor.command import command as evalsensor
from spotflow.legacy.filter_impacts import command as filter_impacts
from spotflow.legacy.scenarioaggr import command as scenarioaggr
from spotflow.legacy.sp.command import command as sp
from spotflow.legacy.tevasim.command import command as tevasim
from spotflow.legacy.tso2impact.command import command as tso2impact

COMMANDS = {
    str(each.name): each for each in (tevasim, tso2impact, sp, evalsensor, scenarioaggr, filter_impacts)
}
