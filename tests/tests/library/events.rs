use super::script::{run, run_with_types};

#[test]
fn events_are_split_merged_and_numbered() {
    run("E_SPLIT_3 \n EI -> #EO1=1 #EO2=1 #EO3=1");
    run("E_MERGE_3 \n EI1 EI3 -> #EO=2");
    run("E_MUX_4 \n EI3 -> K=2 #EO=1 \n EI1 -> K=0 #EO=2");
    run("E_DEMUX \n K=3 EI -> #EO0=0 #EO3=1 \n K=4 EI -> #EO0=0 #EO3=1");
    run("E_DEMUX_2 \n K=0 EI -> #EO1=1 #EO2=0");
}

#[test]
fn gates_follow_their_condition() {
    run("E_PERMIT \n EI -> #EO=0 \n PERMIT=TRUE EI -> #EO=1");
    run("E_PERMIT_2 PERMIT=TRUE \n EI2 -> #EO1=0 #EO2=1");
    run("E_SELECT \n EI1 -> #EO=0 \n EI0 -> #EO=1 \n G=TRUE EI0 -> #EO=1 \n EI1 -> #EO=2");
    run("E_SELECT_2 G=TRUE \n EI1_0 -> #EO1=0 \n EI1_1 -> #EO0=0 #EO1=1");
    run("E_SWITCH \n EI -> #EO0=1 #EO1=0 \n G=TRUE EI -> #EO0=1 #EO1=1");
    run("E_SWITCH_2 G=TRUE \n EI1 -> #EO1_0=0 #EO1_1=1 #EO0_1=0");
}

#[test]
fn a_rendezvous_needs_every_input_afresh() {
    for kind in ["E_REND", "E_REND_2"] {
        run(&format!(
            "{kind} \n EI1 EI1 -> #EO=0 \n EI2 -> #EO=1 \n EI2 R EI1 -> #EO=1 \n EI2 -> #EO=2"
        ));
    }
    run("E_REND_3 \n EI3 EI1 -> #EO=0 \n EI2 -> #EO=1 \n EI2 -> #EO=1");
    run("RT_E_REND QI=TRUE \n INIT EI1 EI2 -> #EO=1 \n EI2 -> #EO=1");
}

#[test]
fn bistables_report_only_changes() {
    run("E_SR \n R -> #EO=0 \n S S -> Q=TRUE #EO=1 \n R R -> Q=FALSE #EO=2");
    run("E_T_FF_SR \n CLK -> Q=TRUE \n S -> #EO=1 \n CLK -> Q=FALSE #EO=2");
    run("E_T_FF \n CLK -> Q=TRUE \n CLK -> Q=FALSE #EO=2");
    run("E_D_FF \n CLK -> #EO=0 \n D=TRUE CLK CLK -> Q=TRUE #EO=1 \n D=FALSE CLK -> Q=FALSE");
    run("E_D_FF_2 \n CLK -> #EO=0 \n D2=TRUE CLK CLK -> Q1=FALSE Q2=TRUE #EO=1");
    run("E_MOVE \n IN='a' REQ REQ -> OUT='a' #CNF=1 \n IN='b' REQ -> OUT='b' #CNF=2");
}

#[test]
fn edges_are_detected_once() {
    run("E_R_TRIG \n QI=TRUE EI EI -> #EO=1 \n QI=FALSE EI -> #EO=1");
    run("E_F_TRIG \n EI -> #EO=0 \n QI=TRUE EI -> #EO=0 \n QI=FALSE EI EI -> #EO=1");
    run("E_RF_TRIG \n QI=TRUE EI -> #ER=1 #EF=0 \n QI=FALSE EI -> #ER=1 #EF=1");
}

#[test]
fn counters_stop_at_their_ends() {
    run("E_CTU PV=2 \n CU -> CV=1 Q=FALSE \n CU -> CV=2 Q=TRUE \n R -> CV=0 Q=FALSE #RO=1");
    run("E_CTD PV=1 \n LD -> CV=1 Q=FALSE \n CD CD -> CV=0 Q=TRUE #CDO=1");
    run(
        "E_CTUD PV=65535 \n CD -> #CO=0 \n LD CU -> CV=65535 QU=TRUE #CO=0 \n CD -> CV=65534 QU=FALSE",
    );
    run("E_CTUD_UDINT PV=65535 \n LD CU -> CV=65536 \n R -> QD=TRUE");
}

#[test]
fn delays_differ_in_what_a_second_start_does() {
    run("E_DELAY DT=T#10ms \n @0 START \n @6 START \n @11 -> #EO=1 \n @30 -> #EO=1");
    run("E_RDELAY DT=T#10ms \n @0 START \n @6 START \n @11 -> #EO=0 \n @17 -> #EO=1");
    run("E_CYCLE DT=T#10ms \n @0 START \n @35 STOP -> #EO=3 \n @60 -> #EO=3");
}

#[test]
fn trains_and_tables_end_by_themselves() {
    run("E_TRAIN DT=T#10ms N=3 \n @0 START \n @11 -> #EO=1 CV=0 \n @99 -> #EO=3 CV=2");
    let table = "DT=[T#10ms,T#20ms,T#5ms,T#1ms]";
    run(&format!(
        "E_TABLE {table} N=2 \n @0 START \n @29 -> #EO=1 CV=0 \n @31 -> CV=1 \n @99 -> #EO=2"
    ));
    run(&format!("E_TABLE {table} N=0 \n START \n @99 -> #EO=0"));
    run(&format!(
        "E_N_TABLE {table} N=9 \n START \n @11 -> #EO0=1 #EO1=0 \n @99 -> #EO0=1 #EO1=1 #EO3=1"
    ));
}

#[test]
fn on_and_off_delays_ignore_short_changes() {
    run("E_TON PT=T#10ms
        @0 IN=TRUE REQ \n @5 IN=FALSE REQ \n @8 IN=TRUE REQ
        @17 -> Q=FALSE \n @19 -> Q=TRUE \n IN=FALSE REQ -> Q=FALSE #CNF=2");
    run("E_TOF PT=T#10ms
        @0 IN=TRUE REQ -> Q=TRUE \n @5 IN=FALSE REQ \n @14 -> Q=TRUE \n @16 -> Q=FALSE
        IN=TRUE REQ \n R -> Q=FALSE");
    run("E_TONOF PT_ON=T#10ms PT_OFF=T#3ms
        @0 IN=TRUE REQ \n @9 -> Q=FALSE \n @11 IN=FALSE REQ -> Q=TRUE \n @15 -> Q=FALSE");
}

#[test]
fn pulses_last_their_time() {
    run("E_PULSE PT=T#10ms \n @0 REQ -> Q=TRUE \n @6 REQ \n @11 -> Q=FALSE");
    run("E_PULSE_RETRIG PT=T#10ms \n @0 REQ \n @6 REQ \n @11 -> Q=TRUE \n @17 -> Q=FALSE");
    run(
        "E_TP PT=T#10ms \n REQ -> Q=FALSE \n @1 IN=TRUE REQ \n @2 IN=FALSE REQ -> Q=TRUE \n @12 -> Q=FALSE",
    );
    run("E_TLIM PT=T#10ms \n @0 IN=TRUE REQ -> Q=TRUE \n @11 REQ -> Q=FALSE");
    run("E_TMIN Tmin=T#10ms \n @0 INIT \n @1 EI -> #EO=1 \n @2 EI EI -> #EO=1 \n @40 -> #EO=2");
}

#[test]
fn a_throttled_latch_ends_on_the_last_value() {
    run("E_D_FF_ANY_TMIN Tmin=T#10ms
        @0 INIT \n @1 D=1.5 CLK -> Q=1.5 \n @2 D=2.5 CLK \n @3 D=3.5 CLK -> Q=1.5
        @40 -> Q=3.5 #EO=2");
}

#[test]
fn a_stopwatch_measures_from_its_start() {
    run(
        "E_STOPWATCH \n @5 START \n @12 ET -> TD=T#7ms \n @20 STOP -> TD=T#15ms \n RESET -> TD=T#0ns",
    );
}

#[test]
fn a_time_out_answers_through_its_adapter() {
    let types = "FUNCTION_BLOCK Waiter
        EVENT_INPUT GO; END_EVENT EVENT_OUTPUT LATE; END_EVENT PLUGS Wait : ATimeOut; END_PLUGS
        EC_STATES Idle; Waiting : Arm -> Wait.START; Done : -> LATE; END_STATES
        EC_TRANSITIONS Idle TO Waiting := GO; Waiting TO Done := Wait.TimeOut; END_TRANSITIONS
        ALGORITHM Arm Wait.DT := T#10ms; END_ALGORITHM
        END_FUNCTION_BLOCK
        FUNCTION_BLOCK Pair
        EVENT_INPUT GO; END_EVENT EVENT_OUTPUT LATE; END_EVENT
        FBS W : Waiter; T : E_TimeOut; END_FBS
        EVENT_CONNECTIONS GO TO W.GO; W.LATE TO LATE; END_CONNECTIONS
        ADAPTER_CONNECTIONS W.Wait TO T.TimeOutSocket; END_CONNECTIONS
        END_FUNCTION_BLOCK";
    run_with_types("Pair \n @0 GO \n @9 -> #LATE=0 \n @11 -> #LATE=1", types);
}

#[test]
fn real_time_blocks_pass_events_only_once_initialised() {
    run("RT_E_MERGE QI=TRUE \n EI1 -> #EO=0 \n INIT EI1 EI2 -> QO=TRUE #EO=2");
    run("RT_E_SPLIT \n QI=TRUE INIT EI -> #EO1=1 #EO2=1 \n QI=FALSE INIT EI -> QO=FALSE #EO1=1");
    run("RT_E_SWITCH QI=TRUE \n INIT EI -> #EO1=1 #EO2=0 \n G=TRUE EI -> #EO2=1");
    run("RT_E_DEMUX QI=TRUE K=2 \n INIT EI -> #EO1=0 #EO2=1");
    run("RT_E_F_TRIG \n QI=TRUE INIT EI -> #EO=0 \n QI=FALSE EI EI -> #EO=1");
    run("RT_E_DELAY QI=TRUE DT=T#5ms Deadline=T#1ms
        START \n @10 INIT START STOP -> #EO=0 QO=TRUE \n @20 START -> #EO=0 \n @26 -> #EO=1");
    run("RT_E_TRAIN DT=T#5ms N=3 \n START \n @99 -> #EO=2 CV=2");
    run("RT_Bridge_2 SD_2='x' \n SD_1=INT#4 WR -> RD_1=0 \n RD -> RD_1=4 RD_2='x'");
}

#[test]
fn the_output_with_the_earlier_deadline_is_served_first() {
    let types = "FUNCTION_BLOCK Race
        EVENT_INPUT GO WITH Second; END_EVENT EVENT_OUTPUT LAST WITH K; END_EVENT
        VAR_INPUT Second : TIME; END_VAR VAR_OUTPUT K : UINT; END_VAR
        FBS Split : RT_E_SPLIT(QI := TRUE, Deadline_EO1 := T#5ms); Order : E_MUX_2; END_FBS
        EVENT_CONNECTIONS
            GO TO Split.INIT; Split.INITO TO Split.EI;
            Split.EO1 TO Order.EI1; Split.EO2 TO Order.EI2; Order.EO TO LAST;
        END_CONNECTIONS
        DATA_CONNECTIONS Second TO Split.Deadline_EO2; Order.K TO K; END_CONNECTIONS
        END_FUNCTION_BLOCK";
    run_with_types("Race \n Second=T#9ms GO -> K=1 \n Second=T#1ms GO -> K=0", types);
}
