"""Every table, column and saved option of the three formats, and whether it is applied, listed or refused.

`Screening` acts on this, and gives the importers only the applied columns. Whatever else holds data in a file is listed
as unknown. To support something new, make its entry `Applied`, or its `Refusal` a `Droppable`, and read it in the
importer.
"""

import math
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from hubplan.cases.importers.matpower_flow import PV, reference_buses
from hubplan.cases.importers.treatments import (
    BLANK,
    BOUND,
    COUNT,
    FLAG,
    LIMIT,
    NON_NEGATIVE,
    NUMBER,
    POSITIVE,
    WHOLE,
    Applied,
    Droppable,
    Listed,
    Parts,
    Refusal,
    SavedOptions,
    SourceFormat,
    SourceTable,
    one_of,
)

Entry = TypeVar("Entry")


def each(names: str, entry: Entry) -> dict[str, Entry]:
    return dict.fromkeys(names.split(), entry)


def unless(listed: Listed, *neutral: object) -> Listed:
    return replace(listed, neutral=neutral)


def unsupported(what: str = "the {}", ends: str = "") -> SourceTable:
    columns = {"in_service": Applied(FLAG)} | each(ends, BUS)
    return SourceTable(columns, (Refusal(what),), "in_service", unsupported=True, ends=tuple(ends.split()))


def _charging(column: str, noun: str) -> Droppable:
    def has_charging(rows: pd.DataFrame, _: Parts) -> Any:
        return rows.reindex(columns=[column], fill_value=0)[column] != 0

    return Droppable("the charging of {}", has_charging, "charging", noun, zeroed=(column,))


def _at_pv_bus(gens: pd.DataFrame, mpc: Parts) -> Any:
    return gens.GEN_BUS.map(mpc["bus"].BUS_TYPE).eq(PV) & ~gens.GEN_BUS.isin(reference_buses(mpc))


def injects_at_pq_bus(gens: pd.DataFrame, mpc: Parts) -> Any:
    return gens.GEN_BUS.map(mpc["bus"].BUS_TYPE).lt(PV) & ((gens.PG != 0) | (gens.QG != 0))


SUPPLY_LIMITS = Listed("Limits on a supply's power", (math.inf, -math.inf), with_values=True)
OTHER_LIMITS = Listed("Other limits", (0, math.inf), with_values=True)
LEAKAGE = Listed("Leakage of lines", (0,), zero_if_blank=True)
VOLTAGE_DEPENDENCE = Listed(
    "The shares of voltage-dependent loads, which become constant power", (0,), zero_if_blank=True
)
ANGLES = Listed("The sources' angles and shares of the slack", (0,), zero_if_blank=True)
TAP_RANGE = Listed("The range of taps, which stay where they are", (0,))
TAP_CONTROL = Listed("Automatic tap control", (0,))
STORED_ENERGY = Listed("The energy in storage, whose power is taken as given", (0,))
THERMAL = Listed("Temperatures and heat transfer", (0,))
FLEXIBILITY = Listed("Flexibility for an optimal power flow", (0,))
FAULT_DATA = Listed("Short-circuit, zero-sequence and protection data", (0,))
COSTS = Listed("Costs")
PROFILES = Listed("Time series and study cases")
FRICTION = Listed("Roughness, fittings and friction models", (0,), zero_if_blank=True)
HEIGHTS = Listed("Heights", (0,), zero_if_blank=True)
REAL_GAS = Listed("Other properties of the gas")
LABELS = Listed("Labels and descriptions")
RESULTS = Listed("Saved results and starting values", (0,))
SOLVER = Listed("Solver settings")
"""Unlike other saved options, these do not reach the other tool's flow either."""

AS_GIVEN = Applied()
BUS, JUNCTION = Applied(WHOLE, row_of="bus"), Applied(WHOLE, row_of="junction")
IN_FEED, GENERATION = "in-feed, such as solar, from {}", "generation with no gas supply, from {}"
SHUNTS = "capacitors or reactors, in {}"
LEAST_SUPPLY = Applied(BOUND, BLANK, rest=unless(SUPPLY_LIMITS, 0, -math.inf))
"""Its sign says whether the supply may export."""
SIMBENCH_LABELS = each("subnet voltLvl substation phys_type", LABELS)
POWER: dict[str, Applied | Listed] = {
    **each("name profile", AS_GIVEN),
    "bus": BUS,
    **each("p_mw q_mvar scaling", Applied(NUMBER)),
    "in_service": Applied(FLAG),
    **each("controllable min_p_mw max_p_mw min_q_mvar max_q_mvar", FLEXIBILITY),
    **each("type zone sn_mva", unless(LABELS, "wye")),
    **SIMBENCH_LABELS,
}
"""The columns that loads, static generators and storage share."""

PANDAPOWER: SourceFormat = {
    "bus": SourceTable(
        {
            **each("name geo", AS_GIVEN),
            "vn_kv": Applied(POSITIVE),
            "in_service": Applied(FLAG),
            **each("min_vm_pu max_vm_pu", Applied(BOUND, BLANK)),
            **each("type zone", unless(LABELS, "b")),
            **SIMBENCH_LABELS,
        }
    ),
    "load": SourceTable(
        POWER | each("const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent", VOLTAGE_DEPENDENCE),
        (Droppable("in-feed from {}", lambda rows, _: rows.p_mw * rows.scaling < 0, "negative-load", "negative load"),),
        status="in_service",
    ),
    "sgen": SourceTable(
        {
            **POWER,
            **each("id_q_capability_characteristic reactive_capability_curve curve_style", FLEXIBILITY),
            **each("k rx generator_type lrc_pu max_ik_ka kappa", FAULT_DATA),
            "current_source": unless(FAULT_DATA, 0, 1),
        },
        (Droppable(IN_FEED),),
        status="in_service",
    ),
    "storage": SourceTable(
        POWER
        | each("soc_percent min_e_mwh max_e_mwh efficiency_percent self-discharge_percent_per_day", STORED_ENERGY),
        (Droppable("the power of {}", noun="storage unit"),),
        status="in_service",
    ),
    "line": SourceTable(
        {
            **each("name std_type", AS_GIVEN),
            **each("from_bus to_bus", BUS),
            "length_km": Applied(NON_NEGATIVE),
            **each("r_ohm_per_km x_ohm_per_km", Applied(NUMBER)),
            **each("max_i_ka max_loading_percent", Applied(LIMIT, BLANK)),
            "df": Applied(POSITIVE),
            "parallel": Applied(COUNT),
            "in_service": Applied(FLAG),
            "temperature_degree_celsius": Applied(NUMBER, 20.0, noted=True, only_with="consider_line_temperature"),
            "alpha": Applied(NUMBER, 0.004, only_with="consider_line_temperature"),
            "c_nf_per_km": Applied(NUMBER, 0.0),
            "g_us_per_km": LEAKAGE,
            **each("r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree", FAULT_DATA),
            **each("tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m emissivity", THERMAL),
            **each("air_temperature_degree_celsius reference_temperature_degree_celsius solar_absorptivity", THERMAL),
            **each("solar_radiation_w_per_sq_m r_theta_kelvin_per_mw mc_joule_per_m_k", THERMAL),
            **each("type geo", LABELS),
            **SIMBENCH_LABELS,
        },
        (_charging("c_nf_per_km", "line"),),
    ),
    "trafo": SourceTable(
        {
            "name": AS_GIVEN,
            **each("hv_bus lv_bus", BUS),
            **each("sn_mva vn_hv_kv vn_lv_kv df", Applied(POSITIVE)),
            "max_loading_percent": Applied(LIMIT, BLANK),
            "parallel": Applied(COUNT),
            "in_service": Applied(FLAG),
            **each("vk_percent vkr_percent", Applied(NUMBER)),
            **each("pfe_kw i0_percent shift_degree", Applied(NUMBER, 0.0, noted=True)),
            **each("tap_pos tap_neutral tap_step_percent tap_step_degree", Applied(NUMBER, BLANK)),
            **each("tap2_pos tap2_neutral tap2_step_percent tap2_step_degree", Applied(NUMBER, BLANK)),
            **each("tap_side tap_changer_type tap2_side tap2_changer_type id_characteristic_table", AS_GIVEN),
            "tap_dependency_table": Applied(FLAG, default=False),
            **each("leakage_resistance_ratio_hv leakage_reactance_ratio_hv", Applied(NUMBER, 0.5)),
            **each("tap_min tap_max tap2_min tap2_max", TAP_RANGE),
            **each("vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial vector_group", FAULT_DATA),
            **each("oltc power_station_unit xn_ohm pt_percent", FAULT_DATA),
            **each("autoTap autoTapSide", TAP_CONTROL),
            "autoTapSetp": replace(TAP_CONTROL, with_values=True),
            "std_type": LABELS,
            **SIMBENCH_LABELS,
        }
    ),
    "switch": SourceTable(
        {
            "bus": BUS,
            "et": Applied(one_of("b", "l", "t", "t3")),
            "element": Applied(WHOLE, row_of={"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}),
            "closed": Applied(FLAG),
            "z_ohm": Applied(NON_NEGATIVE, 0.0, noted=True),
            "in_ka": OTHER_LIMITS,
            **each("name type", LABELS),
            **SIMBENCH_LABELS,
        }
    ),
    "ext_grid": SourceTable(
        {
            "name": AS_GIVEN,
            "bus": BUS,
            "vm_pu": Applied(POSITIVE),
            "in_service": Applied(FLAG),
            "min_p_mw": LEAST_SUPPLY,
            **each("max_p_mw min_q_mvar max_q_mvar", SUPPLY_LIMITS),
            "va_degree": ANGLES,
            "slack_weight": unless(ANGLES, 0, 1),
            "controllable": FLEXIBILITY,
            **each("s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max", FAULT_DATA),
            **SIMBENCH_LABELS,
        },
        status="in_service",
    ),
    "gen": unsupported(GENERATION),  # Before this, those that are a slack are moved to ext_grid.
    "shunt": unsupported(SHUNTS),
    "trafo3w": unsupported(ends="hv_bus mv_bus lv_bus"),
    "impedance": unsupported(ends="from_bus to_bus"),
    "controller": unsupported("{}"),
    **each("motor asymmetric_load asymmetric_sgen ward xward svc ssc tcsc", unsupported()),
    **each("dcline vsc b2b_vsc bi_vsc line_dc load_dc source_dc", unsupported()),
    "trafo_characteristic_table": AS_GIVEN,
    **each("characteristic* trafo_characteristic_spline shunt_characteristic* q_capability*", Listed("Curves")),
    **each("poly_cost pwl_cost", COSTS),
    "profiles": AS_GIVEN,  # profiles.py checks them, and lists those that it cannot use.
    **each("loadcases output_writer", PROFILES),
    "protection": FAULT_DATA,
    **each("name group bus_dc substation", LABELS),
    **each("res_* converged OPF_converged measurement", RESULTS),
    **each("version format_version f_hz sn_mva", AS_GIVEN),
    "std_types": AS_GIVEN,  # Each row has a copy of its type's values.
    "user_pf_options": SavedOptions(
        {
            **each("consider_line_temperature switch_rx_ratio calculate_voltage_angles", AS_GIVEN),
            **each("trafo_model trafo3w_losses neglect_open_switch_branches voltage_depend_loads", AS_GIVEN),
            **each("tdpf tdpf_delay_s tdpf_update_r_theta", THERMAL),
            "distributed_slack": ANGLES,
            **each("algorithm ac mode init init_vm_pu init_va_degree init_results max_iteration", SOLVER),
            **each("tolerance_mva check_connectivity trafo_loading enforce_q_lims delta delta_q run_control", SOLVER),
            **each("numba lightsim2grid use_umfpack permc_spec recycle only_v_results v_debug", SOLVER),
            "copy_constraints_to_ppc": SOLVER,
        }
    ),
}

PANDAPIPES: SourceFormat = {
    "junction": SourceTable(
        {
            "name": AS_GIVEN,
            "tfluid_k": Applied(POSITIVE),
            "in_service": Applied(FLAG),
            "height_m": HEIGHTS,
            "pn_bar": RESULTS,
            "type": unless(LABELS, "junction"),
        }
    ),
    "junction_geodata": SourceTable(each("x y", AS_GIVEN)),
    "pipe": SourceTable(
        {
            **each("name std_type", AS_GIVEN),
            **each("from_junction to_junction", JUNCTION),
            "length_km": Applied(NON_NEGATIVE),
            "inner_diameter_mm": Applied(POSITIVE),
            "in_service": Applied(FLAG),
            **each("k_mm loss_coefficient", FRICTION),
            **each("outer_diameter_mm u_w_per_m2k text_k qext_w", THERMAL),
            "sections": unless(SOLVER, 1),
            "type": unless(LABELS, "pipe"),
        }
    ),
    "valve": SourceTable(
        {
            "junction": JUNCTION,
            "et": Applied(one_of("ju", "pi")),
            "element": Applied(WHOLE, row_of={"ju": "junction", "pi": "pipe"}),
            "inner_diameter_mm": Applied(POSITIVE),
            "opened": Applied(FLAG),
            "loss_coefficient": FRICTION,
            **each("name type", unless(LABELS, "valve")),
        }
    ),
    "sink": SourceTable(
        {
            "name": AS_GIVEN,
            "junction": JUNCTION,
            "mdot_kg_per_s": Applied(NUMBER, 0.0, noted=True),
            "scaling": Applied(NUMBER),
            "in_service": Applied(FLAG),
            "type": unless(LABELS, "sink"),
        },
        (Refusal("in-feed from {}", lambda r, _: r.mdot_kg_per_s * r.scaling < 0, "negative-sink", "negative sink"),),
        status="in_service",
    ),
    "ext_grid": SourceTable(
        {
            **each("name type", AS_GIVEN),
            "junction": JUNCTION,
            "p_bar": Applied(NUMBER, BLANK),
            "in_service": Applied(FLAG),
            "t_k": THERMAL,
        },
        status="in_service",
    ),
    "controller": unsupported("{}"),
    **each("source compressor press_control flow_control mass_storage pump", unsupported()),
    **each("heat_exchanger heat_consumer circ_pump_mass circ_pump_pressure", unsupported()),
    "fluid": SavedOptions(
        {
            **each("density lhv", AS_GIVEN),
            **each("viscosity heat_capacity molar_mass compressibility der_compressibility hhv", REAL_GAS),
        }
    ),
    "output_writer": PROFILES,
    **each("name pipe_geodata", LABELS),
    **each("res_* converged OPF_converged", RESULTS),
    **each("version format_version sector component_list", AS_GIVEN),
    **each("std_types std_type", AS_GIVEN),  # Each row has a copy of its type's values.
    "user_pf_options": SavedOptions(
        {
            "friction_model": FRICTION,
            "ambient_temperature": THERMAL,
            "hyd_flag": RESULTS,
            **each("mode transient dt simulation_time_step alpha nonlinear_method use_numba error_flag rerun", SOLVER),
            **each("tol_p tol_m tol_T tol_res tolerance_colebrook calc_compression_power", SOLVER),
            **each("iter max_iter_hyd max_iter_therm max_iter_bidirect max_iter_colebrook", SOLVER),
            **each("check_connectivity quit_on_inconsistency_connectivity", SOLVER),
        }
    ),
}

MATPOWER: SourceFormat = {
    "bus": SourceTable(
        {
            "BUS_I": Applied(WHOLE),
            "BUS_TYPE": Applied(one_of(1, 2, 3, 4)),
            **each("PD QD GS BS", Applied(NUMBER)),
            "BASE_KV": Applied(POSITIVE),
            **each("VMAX VMIN", Applied(BOUND, BLANK)),
            "VA": RESULTS,
            "VM": unless(RESULTS, 1),
            **each("LAM_P LAM_Q MU_VMAX MU_VMIN", RESULTS),
            **each("BUS_AREA ZONE", unless(LABELS, 0, 1)),
        },
        (
            Droppable("in-feed from a negative PD at {}", lambda rows, _: rows.PD < 0, "sgen", zeroed=("PD", "QD")),
            Refusal(SHUNTS, lambda rows, _: (rows.GS != 0) | (rows.BS != 0), "shunt", "shunt", zeroed=("GS", "BS")),
        ),
    ),
    "gen": SourceTable(
        {
            "GEN_BUS": BUS,
            "VG": Applied(POSITIVE),
            "GEN_STATUS": Applied(NUMBER),
            **each("PG QG", Applied(NUMBER, 0.0)),
            "PMIN": LEAST_SUPPLY,
            **each("PMAX QMAX QMIN", SUPPLY_LIMITS),
            **each("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q", unless(SUPPLY_LIMITS, 0)),
            "APF": ANGLES,
            "MBASE": LABELS,
            **each("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", RESULTS),
        },
        (Refusal(GENERATION, _at_pv_bus), Droppable(IN_FEED, injects_at_pq_bus, "sgen")),
        status="GEN_STATUS",
    ),
    "branch": SourceTable(
        {
            **each("F_BUS T_BUS", BUS),
            **each("BR_R BR_X SHIFT", Applied(NUMBER)),
            "BR_B": Applied(NUMBER, 0.0),
            "TAP": Applied(NON_NEGATIVE),
            "RATE_A": Applied(LIMIT),
            "BR_STATUS": Applied(FLAG),
            **each("RATE_B RATE_C", OTHER_LIMITS),
            **each("ANGMIN ANGMAX", unless(OTHER_LIMITS, 0, -360, 360, -math.inf, math.inf)),
            **each("PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX", RESULTS),
        },
        (_charging("BR_B", "branch"),),
    ),
    "dcline": SourceTable({"BR_STATUS": Applied(NUMBER)}, (Refusal("the {}"),), "BR_STATUS", unsupported=True),
    **each("version baseMVA bus_name branch_name gen_name", AS_GIVEN),
    **each("gencost dclinecost N fparm H Cw", COSTS),
    **each("A l u z0 zl zu if reserves softlims", Listed("Constraints of an optimal power flow")),
    **each("areas gentype genfuel", LABELS),
    **each("success et iterations f", RESULTS),
}
