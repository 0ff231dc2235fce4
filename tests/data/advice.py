"""Take the options out of a message, as a user who follows its advice would."""

import ast
import re
import shlex

import pytest

import jaxmort as jm

_OPTION = re.compile(r"(\w+)=([^ ].*?) \((--(?:'[^']*'|[^()'])*)\)")


def refusal(*paths, **options):
    with pytest.raises(jm.JaxmortError) as caught:
        jm.read(*paths, **options)
    return str(caught.value)


def _suggested(message, names):
    found = {name: (value, flags) for name, value, flags in reversed(_OPTION.findall(message))}
    return {name: found[name] for name in names or found}


def advice_in(message, *names):
    """Return the first suggestion for each keyword, or for those that are named."""
    return {
        name: ast.literal_eval(value) for name, (value, _) in _suggested(message, names).items()
    }


def flags_in(message, *names):
    """Return the same suggestions as they are typed on the command line."""
    return shlex.join(
        word for _, flags in _suggested(message, names).values() for word in shlex.split(flags)
    )
