"""TEVA-SPOT's and WST's commands by name. Importing this loads only click; each loads the rest itself."""

from spotflow.legacy.evalsensor.command import command as evalsensor
from spotflow.legacy.filter_impacts import command as filter_impacts
from spotflow.legacy.scenarioaggr import command as scenarioaggr
from spotflow.legacy.sp.command import command as sp
from spotflow.legacy.tevasim.command import command as tevasim
from spotflow.legacy.tso2impact.command import command as tso2impact
from spotflow.legacy.wst.command import command as wst

COMMANDS = {
    str(each.name): each for each in (tevasim, tso2impact, sp, evalsensor, scenarioaggr, filter_impacts, wst)
}
