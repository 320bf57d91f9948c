use super::script::{run, run_with_types};

/// Each line is a type with its parameters, and what one REQ gives.
fn each_gives(cases: &str) {
    for case in cases.lines() {
        run(&case.replace("->", "\n REQ ->"));
    }
}

#[test]
fn arithmetic_takes_the_type_of_its_operands() {
    each_gives(
        "F_ADD IN1=SINT#100 IN2=SINT#100 -> OUT=-56
        F_ADD IN1=SINT#100 IN2=INT#100 -> OUT=200
        ADD_3 IN1=T#1s IN2=T#2s IN3=T#5ms -> OUT=T#3s5ms
        F_SUB IN1=UINT#1 IN2=UINT#2 -> OUT=65535
        F_DIV IN1=INT#-7 IN2=INT#2 -> OUT=-3
        F_MOD IN1=INT#-7 IN2=INT#2 -> OUT=-1
        F_EXPT IN1=LREAL#2.0 IN2=LREAL#0.5 -> OUT=1.4142136
        F_TRUNC IN=LREAL#-2.9 -> OUT=-2
        F_MULTIME IN1=T#2s IN2=LREAL#1.5 -> OUT=T#3s
        F_SUB_TOD_TOD IN1=TOD#12:00:00 IN2=TOD#11:30:00 -> OUT=T#30m",
    );
}

#[test]
fn bits_are_combined_and_moved() {
    each_gives(
        "XOR_3 IN1=BYTE#1 IN2=BYTE#3 IN3=BYTE#8 -> OUT=10
        OR_3_BOOL IN2=1 -> OUT=TRUE
        F_NOT IN=WORD#1 -> OUT=65534
        F_ROR IN=BYTE#1 N=INT#1 -> OUT=128
        SPLIT_DWORD_INTO_WORDS IN=16#12340002 -> WORD_00=2 WORD_01=4660
        SPLIT_WORD_INTO_QUARTERS IN=16#8003 -> QUARTER_BYTE_00=3 QUARTER_BYTE_01=0 QUARTER_BYTE_07=2
        SPLIT_LWORD_INTO_BOOLS IN=16#8000000000000000 -> BIT_00=FALSE BIT_63=TRUE",
    );
}

#[test]
fn values_are_compared_and_selected() {
    each_gives(
        "F_LT IN1=INT#-1 IN2=INT#0 -> OUT=TRUE
        F_GE IN1='a' IN2='b' -> OUT=FALSE
        F_SEL G=TRUE IN0=INT#1 IN1=INT#2 -> OUT=2
        F_LIMIT MN=INT#1 IN=INT#9 MX=INT#5 -> OUT=5
        F_LIMIT MN=INT#1 IN=INT#-9 MX=INT#5 -> OUT=1",
    );
    run(
        "F_MUX_3 IN1=INT#7 IN2=INT#8 IN3=INT#9 \n K=2 REQ -> OUT=9 \n K=3 REQ -> OUT=9 \n K=-1 REQ -> #CNF=3",
    );
    run(
        "F_MUX_2_2 IN_1_1=INT#1 IN_1_2='a' IN_2_1=INT#2 IN_2_2='b' \n EI2 -> OUT_1=2 OUT_2='b' QO=TRUE",
    );
}

#[test]
fn strings_are_edited_and_converted() {
    each_gives(
        "F_MID IN='abcdef' L=INT#2 P=INT#3 -> OUT='cd'
        F_REPLACE IN1='abcde' IN2='X' L=INT#2 P=INT#3 -> OUT='abXe'
        F_FIND IN1='abcbc' IN2='bc' -> OUT=2
        APPEND_STRING_3 IN_1='n:' IN_2=INT#-4 IN_3=TRUE -> OUT='n:-4TRUE'
        F_STRING_AS_INT IN='-12' -> OUT=-12
        F_UDINT_TO_WSTRING IN=7 -> OUT=\"7\"
        F_REAL_TO_INT IN=2.5 -> OUT=2
        F_UINT_TO_BCD_WORD IN=1234 -> OUT=4660
        F_TIME_IN_US_TO_LINT IN=T#2ms -> OUT=2000",
    );
}

#[test]
fn arrays_are_built_and_indexed() {
    each_gives(
        "VALUES2ARRAY_3_INT IN_1=1 IN_3=3 -> OUT=[1,0,3]
        ARRAY2VALUES_2_LREAL IN=[1.5,2.5] -> OUT_1=1.5 OUT_2=2.5
        GET_AT_INDEX IN_ARRAY=[INT#4,INT#5] INDEX=1 -> QO=TRUE OUT=5
        GET_AT_INDEX IN_ARRAY=[INT#4,INT#5] INDEX=2 -> QO=FALSE #CNF=1
        SET_AT_INDEX IN_ARRAY=[INT#4,INT#5] INDEX=0 VALUE=INT#9 -> QO=TRUE OUT_ARRAY=[9,5]",
    );
}

#[test]
fn structs_are_built_and_taken_apart() {
    let types = "TYPE Point : STRUCT x : INT := 3; label : STRING; END_STRUCT; END_TYPE";
    run_with_types("STRUCT_MUX_1Point \n label='a' REQ -> OUT=(x:=3,label:='a')", types);
    run_with_types("STRUCT_DEMUX_1Point IN=(x:=5,label:='b') \n REQ -> x=5 label='b'", types);
}

#[test]
fn bistables_and_edges_are_the_standard_ones() {
    run("FB_SR \n S1=TRUE R=TRUE REQ -> Q1=TRUE \n S1=FALSE REQ -> Q1=FALSE");
    run(
        "FB_RS \n S=TRUE R1=TRUE REQ -> Q1=FALSE \n R1=FALSE REQ -> Q1=TRUE \n S=FALSE REQ -> Q1=TRUE",
    );
    run("FB_R_TRIG CLK=TRUE \n REQ -> Q=TRUE \n REQ -> Q=FALSE");
    run("FB_F_TRIG \n REQ -> Q=FALSE \n CLK=TRUE REQ \n CLK=FALSE REQ -> Q=TRUE \n REQ -> Q=FALSE");
}

#[test]
fn counters_count_levels_or_edges_and_never_wrap() {
    run("FB_CTU PV=2 CU=TRUE \n REQ REQ -> CV=2 Q=TRUE \n R=TRUE REQ -> CV=0 Q=FALSE");
    run("CTU PV=2 \n CU=TRUE REQ REQ -> CV=1 \n CU=FALSE REQ \n CU=TRUE REQ -> CV=2 Q=TRUE");
    run("FB_CTD_UDINT PV=1 CD=TRUE \n LD=TRUE REQ -> CV=1 \n LD=FALSE REQ REQ -> CV=0 Q=TRUE");
    run("FB_CTUD PV=32767 CU=TRUE
        LD=TRUE REQ \n LD=FALSE REQ -> CV=32767 QU=TRUE \n CD=TRUE REQ -> CV=32767 QD=FALSE");
}

#[test]
fn polled_timers_are_the_standard_ones() {
    run("FB_TON PT=T#10ms
        @1 IN=TRUE REQ \n @5 REQ -> Q=FALSE ET=T#4ms \n @20 REQ -> Q=TRUE ET=T#10ms
        IN=FALSE REQ -> Q=FALSE ET=T#0ns");
    run("FB_TON_LTIME PT=LT#10ms IN=TRUE \n @1 REQ \n @5 REQ -> ET=LT#4ms");
    run("FB_TOF PT=T#10ms
        REQ \n @20 REQ -> Q=FALSE ET=T#0ns \n IN=TRUE REQ -> Q=TRUE
        @30 IN=FALSE REQ \n @39 REQ -> Q=TRUE ET=T#9ms \n @40 REQ -> Q=FALSE ET=T#10ms");
    run("FB_TP PT=T#10ms
        @0 IN=TRUE REQ -> Q=TRUE \n @3 IN=FALSE REQ -> Q=TRUE \n @6 IN=TRUE REQ -> ET=T#6ms
        @10 REQ -> Q=FALSE ET=T#10ms \n @20 REQ REQ REQ -> Q=FALSE
        IN=FALSE REQ -> ET=T#0ns \n IN=TRUE REQ -> Q=TRUE");
}

#[test]
fn algorithms_can_call_the_library() {
    let types = "FUNCTION_BLOCK Caller
        EVENT_INPUT REQ; END_EVENT EVENT_OUTPUT CNF WITH Packed, Mask, Scaled, Half, Rose; END_EVENT
        VAR_OUTPUT Packed, Mask : WORD; Scaled, Half : REAL; Rose : BOOL; END_VAR
        VAR Edge : R_TRIG; END_VAR
        ALGORITHM REQ
            Packed := ASSEMBLE_WORD_FROM_BYTES(16#02, 16#01);
            Mask := WORD_QUARTER_04 AND FIELDBUS_VALID_SIGNAL_W;
            Scaled := SCALE(12.0, 20.0, 4.0, 100.0, 0.0);
            Half := FIELDBUS_WORD_TO_PERCENT(FIELDBUS_PERCENT_TO_WORD(0.5));
            Edge(CLK := TRUE, Q => Rose);
        END_ALGORITHM
        END_FUNCTION_BLOCK";
    let script = "Caller \n REQ -> Packed=258 Mask=512 Scaled=50.0 Half=0.500008 Rose=TRUE \n REQ -> Rose=FALSE";
    run_with_types(script, types);
}

#[test]
fn a_seed_repeats_its_random_numbers() {
    // The high 24 bits of SplitMix64's first two results for the seed 1, over 2^24.
    run(
        "FB_RANDOM SEED=1 \n INIT REQ -> VAL=0.5665615 \n REQ -> VAL=0.7457817 \n INIT REQ -> VAL=0.5665615",
    );
}
