import copy
import json
import pickle

import numpy as np
import pytest

from ecbf import ArgumentError, ExtentBarrierCertificate, Unicycle
from ecbf import create_extent_barrier_certificate as create
from ecbf.filter.build import Builder
from ecbf.filter.settings import Settings
from ecbf.solvers import planar
from shapes import Disc, Ellipse

ROOM, BODY = Disc(1), Ellipse(0.15, 0.1)


@pytest.mark.parametrize(
    "change",
    [
        "parameters['delay'] = 6",
        "parameters['gamma'] = 6",
        "parameters.update(delay=6)",
        "parameters |= {'bare': True}",
        "parameters.pop('delay')",
        "parameters.clear()",
        "del parameters['delay']",
        "parameters['gains'][0]['gamma'] = 1",
        "parameters['unfiltered'].append(0)",
        "certificate.parameters = {}",
    ],
)
def test_a_setting_cannot_be_changed_and_the_error_names_the_cure(change):
    for certificate in (create(ROOM, BODY), pickle.loads(pickle.dumps(create(ROOM, BODY)))):
        with pytest.raises(ArgumentError, match="Make a new one"):
            exec(change, {"certificate": certificate, "parameters": certificate.parameters})
        assert certificate.parameters == create(ROOM, BODY).parameters


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda p: p.copy(), lambda p: json.loads(json.dumps(p))]
)
def test_a_copy_is_the_users_own(copied):
    certificate = create(ROOM, BODY, delay=2)
    mine = copied(certificate.parameters)
    mine["delay"] += 1
    mine["gains"][0]["gamma"] = 1
    assert (mine["delay"], certificate.parameters["delay"]) == (3, 2)
    assert certificate.parameters["gains"][0]["gamma"] > 1


def test_they_follow_a_change_of_shape_and_keep_a_users_note():
    certificate = create(ROOM, BODY)
    certificate.parameters["note"] = "mine"
    certificate.set_extent([Disc(0.05), BODY])
    assert certificate.parameters == create(ROOM, [Disc(0.05), BODY]).parameters | {"note": "mine"}


def test_the_released_constructor_still_assembles_a_certificate():
    made = create(ROOM, BODY, gamma=20, delay=2, solver="planar")
    formulation = Builder(Settings.of_parameters(made.parameters, gains={"gamma": 20})).formulation
    assembled = ExtentBarrierCertificate(
        [formulation(ROOM, BODY, Unicycle())], planar.solve_all, made.parameters
    )
    step = [[0.2], [0]], np.c_[[0.83, 0, 0]]
    assert assembled(*step) == pytest.approx(made(*step))
    assert assembled.last.status == ["filtered"]
