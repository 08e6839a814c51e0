import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from dsgt.report.graph import SIDE, draw
from tests.dsgt.report.runs import network_of

GRAPHS = {
    "one": nx.empty_graph(1),
    "two": nx.path_graph(2),
    "path": nx.path_graph(12),
    "star": nx.star_graph(12),
    "ring": nx.cycle_graph(100),
    "complete": nx.complete_graph(20),
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6)),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_every_agent_and_link_is_drawn_in_the_frame_with_no_agent_over_another(name):
    graph = GRAPHS[name]
    picture = draw(network_of(len(graph), graph.to_directed().edges), list(map(str, graph)))
    places = np.array([node[:2] for node in picture.nodes])
    assert (len(places), len(picture.lines)) == (len(graph), len(graph.edges))
    assert np.all((places >= picture.radius) & (places <= SIDE - picture.radius))
    assert np.all(pdist(places) > 2 * picture.radius)
