use super::script::{run, run_with_types};

#[test]
fn pid_starts_from_track_and_then_integrates() {
    run("PID KP=2.0 TI=T#4s CYCLE=T#1s TRACK=30.0 SP=10.0
        PV=6.0 REQ -> OUT=30.0 ERROR=FALSE
        REQ -> OUT=32.0
        PV=8.0 REQ -> OUT=29.0");
}

#[test]
fn pid_returns_from_manual_without_a_bump() {
    run("PID KP=2.0 TI=T#4s CYCLE=T#1s SP=10.0 PV=6.0
        REQ REQ -> OUT=2.0
        MANUAL=TRUE TRACK=70.0 REQ REQ -> OUT=70.0
        MANUAL=FALSE REQ -> OUT=72.0
        MANUAL=TRUE TRACK=170.0 REQ -> OUT=100.0");
}

#[test]
fn pid_gains_change_without_a_bump() {
    run("PID CYCLE=T#1s SP=10.0 TRACK=50.0
        KP=2.0 PV=6.0 REQ REQ -> OUT=50.0
        KP=9.0 REQ -> OUT=50.0
        TD=T#5s REQ -> OUT=50.0
        TD=T#0s PV=7.0 REQ -> OUT=41.0
        TI=T#27s REQ -> OUT=42.0");
}

#[test]
fn pid_does_not_wind_up() {
    let long = "REQ ".repeat(30);
    run(&format!(
        "PID TI=T#1s CYCLE=T#1s SP=50.0
        PV=20.0 OUT_MAX=100.0 {long} -> OUT=100.0
        PV=50.0 REQ -> OUT=70.0
        OUT_MAX=40.0 REQ -> OUT=40.0
        PV=51.0 REQ -> OUT=38.0
        PV=60.0 {long} -> OUT=0.0
        PV=49.0 REQ -> OUT=12.0"
    ));
}

#[test]
fn pid_derives_the_filtered_measurement_and_not_the_set_point() {
    run("PID TD=T#10s CYCLE=T#1s TRACK=50.0
        SP=0.0 PV=0.0 REQ
        SP=5.0 REQ -> OUT=55.0
        PV=2.0 REQ -> OUT=43.0
        REQ -> OUT=48.0");
}

#[test]
fn pid_holds_through_unusable_inputs() {
    run("PID KP=2.0 TI=T#4s TD=T#1s SP=10.0
        CYCLE=T#1s TRACK=NAN PV=6.0 REQ -> OUT=0.0 ERROR=TRUE
        TRACK=30.0 REQ REQ -> OUT=32.0 ERROR=FALSE
        PV=NAN REQ -> OUT=32.0 ERROR=TRUE
        PV=INF REQ -> OUT=32.0 ERROR=TRUE
        MANUAL=TRUE TRACK=40.0 REQ -> OUT=40.0 ERROR=TRUE
        MANUAL=FALSE PV=8.0 REQ -> OUT=40.0 ERROR=FALSE
        REQ -> OUT=41.0
        CYCLE=T#0s REQ -> OUT=41.0 ERROR=TRUE
        CYCLE=T#1s OUT_MIN=200.0 REQ -> OUT=41.0 ERROR=TRUE
        OUT_MIN=0.0 REQ REQ -> OUT=42.0 ERROR=FALSE");
}

#[test]
fn pid_brings_a_plant_to_its_set_point() {
    let types = "FUNCTION_BLOCK Heating
        EVENT_INPUT GO; END_EVENT EVENT_OUTPUT CNF WITH Temperature; END_EVENT
        VAR_OUTPUT Temperature : LREAL; END_VAR
        FBS
            Clock : E_CYCLE(DT := T#10ms);
            Control : PID(SP := 60.0, KP := 3.0, TI := T#300ms, TD := T#10ms, CYCLE := T#10ms);
            Plant : FILTER(TF := T#500ms, CYCLE := T#10ms);
        END_FBS
        EVENT_CONNECTIONS
            GO TO Clock.START; Clock.EO TO Control.REQ; Control.CNF TO Plant.REQ; Plant.CNF TO CNF;
        END_CONNECTIONS
        DATA_CONNECTIONS
            Control.OUT TO Plant.IN; Plant.OUT TO Control.PV; Plant.OUT TO Temperature;
        END_CONNECTIONS
        END_FUNCTION_BLOCK";
    run_with_types("Heating \n GO \n @10000 -> Temperature=60.0", types);
}

#[test]
fn a_ramp_keeps_to_its_rates() {
    run("RAMP RATE_DOWN=8.0 CYCLE=T#500ms TRACK=10.0
        RATE_UP=2.0 IN=11.5 REQ -> OUT=10.0 DONE=FALSE
        REQ -> OUT=11.0 \n REQ -> OUT=11.5 DONE=TRUE
        IN=0.0 REQ -> OUT=7.5
        IN=NAN REQ -> OUT=7.5 ERROR=TRUE
        IN=20.0 RATE_UP=-1.0 REQ -> OUT=7.5 ERROR=TRUE
        MANUAL=TRUE REQ -> OUT=10.0 ERROR=FALSE");
}

#[test]
fn a_filter_covers_63_percent_in_one_time_constant() {
    run("FILTER CYCLE=T#500ms
        TF=T#1s IN=100.0 REQ -> OUT=100.0
        IN=200.0 REQ REQ -> OUT=163.212056
        IN=INF REQ -> OUT=163.212056 ERROR=TRUE
        TF=T#0s IN=5.0 REQ -> OUT=5.0 ERROR=FALSE");
}

#[test]
fn hysteresis_switches_beyond_its_thresholds() {
    run("HYSTERESIS LOW=1.0 HIGH=2.0
        IN=2.0 REQ -> Q=FALSE \n IN=2.1 REQ -> Q=TRUE \n IN=1.0 REQ -> Q=TRUE
        IN=NAN REQ -> Q=TRUE ERROR=TRUE \n IN=0.9 REQ -> Q=FALSE ERROR=FALSE");
    run("HYSTERESIS LOW=2.0 HIGH=1.0 IN=5.0 \n REQ -> Q=FALSE ERROR=TRUE");
}

#[test]
fn scale_maps_and_clamps_in_either_direction() {
    run("SCALE IN_MIN=4.0 OUT_MIN=100.0 OUT_MAX=0.0
        IN_MAX=20.0 IN=8.0 REQ -> OUT=75.0
        IN=24.0 REQ -> OUT=-25.0 \n CLAMP=TRUE REQ -> OUT=0.0
        IN=0.0 REQ -> OUT=100.0 \n IN=INF REQ -> OUT=100.0 ERROR=TRUE
        IN=8.0 IN_MAX=4.0 REQ -> OUT=100.0 ERROR=TRUE");
}

#[test]
fn debounce_passes_only_what_lasts() {
    run("DEBOUNCE PT=T#10ms
        @0 IN=TRUE REQ \n @4 IN=FALSE REQ \n @6 IN=TRUE REQ \n @12 REQ \n @15 -> Q=FALSE \n @17 -> Q=TRUE
        @20 IN=FALSE REQ \n @25 IN=TRUE REQ \n @50 -> Q=TRUE #CNF=1
        IN=FALSE REQ \n @61 -> Q=FALSE");
}

#[test]
fn stepped_ramps_and_three_point_switches_keep_their_limits() {
    run("RampLimitFS PV=2147483640 FAST=100 SLOW=1 VAL_FULL=2147483645
        LOAD UP_FAST -> OUT=2147483645 \n ZERO DOWN_SLOW -> OUT=0 \n UP_SLOW -> OUT=1");
    run("DualHysteresis QI=TRUE
        INIT \n INPUT=0.5 REQ -> #CNF=1 \n INPUT=0.75 REQ -> DO_UP=TRUE \n INPUT=0.65 REQ -> DO_UP=TRUE
        INPUT=0.1 REQ -> DO_UP=FALSE DO_DOWN=FALSE \n REQ -> DO_DOWN=TRUE");
}
