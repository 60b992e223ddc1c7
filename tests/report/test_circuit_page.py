import cirq
import pytest
import stim
import stimcirq
from matplotlib.figure import Figure

import cirq_sparse_noise as csn


def test_the_page_has_the_budget_the_detectors_and_each_layer(tmp_path):
    source = stim.Circuit.generated("repetition_code:memory", distance=4, rounds=2)
    circuit = stimcirq.stim_circuit_to_cirq_circuit(source)
    circuit = csn.layered(circuit.transform_qubits(lambda q: cirq.NamedQubit(f"<b>${q.x}$")))
    model = csn.PauliLindbladModel({"IIXIIIX": 0.01}, sorted(circuit.all_qubits()))
    gates = csn.PauliLindbladModel({"IXIIIII": 0.01}, model.qubits).as_noise_model(after=cirq.CNOT)
    models = [gates, model.as_noise_model(after=circuit[5:7])]
    device = csn.PauliNoiseSampler(models, readout_error=0.01, seed=0)
    noise = csn.learn_circuit_noise(
        device, circuit, shots=60_000, lengths=[2, 8], sequences=4, seed=0
    )

    table, bars = noise.layer_table(), noise.plot_budget(Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx(list(table.uses * table.rate))
    assert table.uses.max() > 1

    csn.write_report(noise, tmp_path / "report.html", title="<i>Round")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page
    assert page.count("<img") == 2 + len(noise.layers) == 5
    assert (
        f"{noise.layer_table().rate[2]:.2e}" in page.split('id="by-layer"')[1].split("</table>")[0]
    )
    assert page.split('id="layer-2"')[1].split("</section>")[0].count("flip of the record") == 1
    unusual = page.split('id="beyond-local"')[1].split("</table>")[0]
    assert "<td>3*</td>" in unusual and "X(&lt;b&gt;$2$) X(&lt;b&gt;$6$)" in unusual
