//! The kinds of block, and how their entries meet connections and the queue.

mod rig;

use std::sync::Arc;

use bumpless_compiler::code::Flow;
use bumpless_compiler::ir::Stmt;
use bumpless_compiler::machine::flag;
use bumpless_compiler::signature::{FeedSpec, Specialization};
use bumpless_compiler::{connectable, default_type};
use bumpless_model::command::TypeKind;
use bumpless_model::{DataType, Declaration, Generic};
use rig::{Rig, block, compiler, constant, data_type, findings};

const CHART: &str = "
    FUNCTION_BLOCK T
    EVENT_INPUT GO WITH N; POKE; END_EVENT EVENT_OUTPUT STEP WITH Q; DONE; END_EVENT
    VAR_INPUT N : INT; END_VAR VAR_OUTPUT Q : INT; END_VAR
    EC_STATES IDLE : Clear; COUNT : Up -> STEP, Up; WAIT : -> DONE; END_STATES
    EC_TRANSITIONS
        IDLE TO COUNT := GO[N > 0]; IDLE TO WAIT := GO;
        COUNT TO COUNT := [Q < N]; COUNT TO WAIT := 1;
        WAIT TO IDLE := [POKE OR N < 0];
    END_TRANSITIONS
    ALGORITHM Up Q := Q + 1; END_ALGORITHM ALGORITHM Clear Q := 100; END_ALGORITHM
    END_FUNCTION_BLOCK";

#[test]
fn a_chart_runs_until_no_transition_fires() {
    let mut rig = Rig::new(CHART);
    let _ = rig.feed("N", "", "INT#5");
    assert_eq!((rig.fire("POKE").len(), rig.values("N Q").as_str()), (0, "0 0"));
    assert_eq!(rig.fire("GO"), ["STEP", "STEP", "STEP", "DONE"]);
    assert_eq!((rig.values("Q !ECC").as_str(), rig.published("Q").as_str()), ("6 T#WAIT", "5"));
    assert!(rig.fire("GO").is_empty());
    rig.fire("POKE");
    assert_eq!(rig.values("Q !ECC"), "100 T#IDLE");
    assert_eq!(rig.counts(), [2, 2, 3, 1]);
}

#[test]
fn the_flow_has_a_transition_for_each_event_in_a_guard() {
    let rig = Rig::new(CHART);
    let Flow::Chart { states, transitions } = &rig.code.flow else { panic!() };
    assert_eq!(
        states.iter().map(|state| &state.emits[..]).collect::<Vec<_>>(),
        [&[][..], &[0], &[1]]
    );
    let ways: Vec<_> =
        transitions.iter().map(|own| (own.from, own.to, own.event, own.guard.is_some())).collect();
    assert_eq!(
        ways,
        [
            (0, 1, Some(0), true),
            (0, 2, Some(0), true),
            (1, 1, None, true),
            (1, 2, None, true),
            (2, 0, Some(1), true),
            (2, 0, None, false)
        ]
    );
    assert_eq!(
        rig.code.variables.iter().map(|slot| slot.assigned).collect::<Vec<_>>(),
        [false, true, true]
    );
}

#[test]
fn a_long_chain_of_states_is_followed_to_its_end() {
    let states: String = (0..300).map(|n| format!("S{n} : Up;")).collect();
    let transitions: String = (0..299).map(|n| format!("S{n} TO S{} := 1;", n + 1)).collect();
    let mut rig = Rig::new(&format!(
        "FUNCTION_BLOCK T EVENT_INPUT GO; END_EVENT VAR n : INT; END_VAR EC_STATES {states} END_STATES
         EC_TRANSITIONS {transitions} END_TRANSITIONS ALGORITHM Up n := n + 1; END_ALGORITHM END_FUNCTION_BLOCK"
    ));
    rig.fire("GO");
    assert_eq!(rig.values("n !ECC"), "299 T#S299");
}

#[test]
fn a_forced_output_is_restored_when_it_would_be_published() {
    let mut rig = Rig::specialized("", "E_CTU", &Specialization::default());
    rig.fire("CU");
    rig.force("CV");
    rig.fire("CU");
    assert_eq!((rig.get("CV").as_str(), rig.published("CV").as_str()), ("1", "1"));
}

#[test]
fn the_entries_of_small_standard_blocks_call_nothing() {
    let compiler = compiler("");
    for name in [
        "E_SPLIT",
        "E_MERGE",
        "E_PERMIT",
        "E_SWITCH",
        "E_T_FF",
        "E_CTU",
        "E_CTUD",
        "E_SR",
        "F_ADD",
        "UDINT2UDINT",
    ] {
        let code = compiler.compile(&block(&compiler, name), &Specialization::default()).unwrap();
        assert_eq!(code.unit.functions.len(), code.entries.len() + code.outlets.len(), "{name}");
    }
}

#[test]
fn feeds_convert_negate_and_fill_members() {
    let source = "TYPE Pair : STRUCT a : INT := 1; b : STRING[2]; END_STRUCT; END_TYPE
        FUNCTION_BLOCK T EVENT_INPUT REQ WITH I, R, B, P, S; END_EVENT
        VAR_INPUT I : SINT; R : REAL; B : BOOL; P : Pair; S : ARRAY[0..2] OF INT := [3(7)]; END_VAR
        ALGORITHM REQ ; END_ALGORITHM END_FUNCTION_BLOCK";
    let fed = [
        ("I", "", "LREAL#-3.5"),
        ("R", "", "DWORD#16#40000000"),
        ("B", "", "FALSE"),
        ("P", ".b", "'ab'"),
        ("S", "", "[1, 2]"),
    ];
    let spec = |(pin, (name, path, text)): (usize, (&str, &str, &str))| {
        let source = constant(&compiler(""), text, None).unwrap().data_type;
        FeedSpec { pin, path: path.into(), source, negated: name == "B" }
    };
    let feeds = fed.into_iter().enumerate().map(spec).collect();
    let mut rig =
        Rig::specialized(source, "T", &Specialization { feeds, ..Specialization::default() });
    for (name, path, text) in fed {
        let _ = rig.feed(name, path, text);
    }
    rig.fire("REQ");
    assert_eq!(rig.values("I R B P S"), "-4 2.0 TRUE (a:=1,b:='ab') [1,2,7]");
}

#[test]
fn connections_join_numbers_but_not_numbers_and_text() {
    let joins = |from, to| connectable(&data_type(from), &data_type(to));
    assert!(joins("LREAL", "BOOL") && joins("TIME", "LTIME") && joins("CHAR", "STRING"));
    assert!(
        !joins("INT", "TIME")
            && !joins("INT", "STRING")
            && !joins("STRING", "WSTRING")
            && !joins("DATE", "TOD")
    );
    assert!(Generic::ALL.iter().all(|class| default_type(*class).is(*class)));
}

#[test]
fn an_in_out_is_written_back_when_it_is_published() {
    let mut rig = Rig::new(
        "FUNCTION_BLOCK T EVENT_INPUT REQ WITH X; END_EVENT EVENT_OUTPUT CNF WITH X; END_EVENT VAR_IN_OUT X : INT; END_VAR
         ALGORITHM REQ X := X + 1; END_ALGORITHM END_FUNCTION_BLOCK",
    );
    let shared = rig.feed("X", "", "INT#41");
    rig.fire("REQ");
    assert_eq!(shared(&rig), "42");
}

#[test]
fn a_socket_mirrors_its_adapter() {
    let mut rig = Rig::new(
        "ADAPTER Link EVENT_INPUT ACK WITH Reply; END_EVENT EVENT_OUTPUT ASK WITH Query; END_EVENT
            VAR_INPUT Reply : INT; END_VAR VAR_OUTPUT Query : INT; END_VAR END_ADAPTER
         FUNCTION_BLOCK T SOCKETS In : Link; END_SOCKETS EC_STATES S; A : Answer -> In.ACK; END_STATES
            EC_TRANSITIONS S TO A := In.ASK; A TO S := 1; END_TRANSITIONS
            ALGORITHM Answer In.Reply := -In.Query; END_ALGORITHM END_FUNCTION_BLOCK",
    );
    let _ = rig.feed("In.Query", "", "INT#3");
    assert_eq!(rig.fire("In.ASK"), ["In.ACK"]);
    assert_eq!(rig.published("In.Reply"), "-3");
}

#[test]
fn a_composite_is_a_boundary_both_ways() {
    let mut rig = Rig::new(
        "FUNCTION_BLOCK T EVENT_INPUT REQ WITH A; END_EVENT EVENT_OUTPUT X; CNF WITH B; END_EVENT
         VAR_INPUT A : INT; END_VAR VAR_OUTPUT B : INT; END_VAR FBS Inner : E_SPLIT; END_FBS END_FUNCTION_BLOCK",
    );
    let _ = (rig.feed("A", "", "INT#1"), rig.feed("B", "", "INT#2"));
    assert_eq!((rig.enter(0), rig.values("A B").as_str()), (vec![2], "1 0"));
    assert_eq!((rig.enter(2), rig.published("B").as_str()), (vec![1], "2"));
    assert_eq!(rig.counts(), [1, 0, 1]);
    assert_eq!(rig.code.flow, Flow::Fixed(vec![vec![2], vec![0], vec![1]]));
}

#[test]
fn a_service_block_samples_and_asks_for_its_service() {
    let mut rig = Rig::specialized("", "E_DELAY", &Specialization::default());
    let _ = rig.feed("DT", "", "T#1s");
    assert!(rig.fire("START").is_empty());
    assert_eq!((rig.get("DT").as_str(), rig.machine.flags), ("T#1s", flag::REQUEST));
    assert_eq!(
        rig.code.unit.functions[rig.code.entries[0] as usize].body.last(),
        Some(&Stmt::Request)
    );
}

#[test]
fn a_function_is_a_block_too() {
    let mut rig = Rig::new(
        "FUNCTION T : INT VAR_INPUT a : INT := 7; END_VAR VAR_OUTPUT rest : INT; END_VAR T := a / 2; rest := a MOD 2; END_FUNCTION",
    );
    assert_eq!(rig.fire("REQ"), ["CNF"]);
    assert_eq!([rig.published(""), rig.published("rest")], ["3", "1"]);
}

#[test]
fn generic_outputs_take_the_type_of_what_is_assigned_to_them() {
    let compiler = compiler("");
    let output = |name: &str, inputs: &[&str]| {
        let known: Vec<_> = inputs.iter().map(|own| Some(data_type(own))).chain([None]).collect();
        compiler
            .infer(&block(&compiler, name), &known)
            .pop()
            .flatten()
            .as_ref()
            .map(DataType::to_string)
    };
    for (name, inputs, expected) in [
        ("F_ADD", &["INT", "UINT"][..], Some("DINT")),
        ("F_ADD", &["REAL", "INT"], Some("REAL")),
        ("F_MUL", &["DINT", "REAL"], Some("LREAL")),
        ("F_SUB", &["TIME", "TIME"], Some("TIME")),
        ("F_AND", &["BYTE", "WORD"], Some("WORD")),
        ("F_SEL", &["BOOL", "SINT", "DINT"], Some("DINT")),
        ("F_CONCAT", &["STRING", "STRING"], Some("STRING")),
        ("F_TRUNC", &["LREAL"], None),
        ("F_LEN", &["STRING"], None),
    ] {
        assert_eq!(output(name, inputs).as_deref(), expected, "{name} of {inputs:?}");
    }
}

#[test]
fn generic_variables_follow_their_pins() {
    let source = "FUNCTION_BLOCK T EVENT_INPUT REQ; END_EVENT VAR_INPUT IN : ANY_NUM := 3; END_VAR
        VAR_OUTPUT {like := 'IN'} SUM : ANY_NUM; END_VAR VAR last : ANY; {like := 'SUM'} peak : ANY_NUM; END_VAR
        ALGORITHM REQ SUM := SUM + IN / 2; last := IN > 0; peak := 1; END_ALGORITHM END_FUNCTION_BLOCK";
    let (compiler, real) = (compiler(source), data_type("REAL"));
    assert_eq!(
        compiler.infer(&block(&compiler, "T"), &[Some(real.clone()), None]),
        [Some(real.clone()), Some(real.clone())]
    );
    let pin_types = vec![(0, real.clone()), (1, real)];
    let mut rig = Rig::specialized(source, "T", &Specialization { pin_types, feeds: Vec::new() });
    rig.fire("REQ");
    assert_eq!(rig.values("SUM last peak"), "1.5 TRUE 1.0");
}

#[test]
fn equal_requests_share_their_code() {
    let compiler = compiler("FUNCTION F : INT F := 1; END_FUNCTION");
    let code = |name, own| {
        let pin_types = (0..3).filter(|_| name != "F").map(|pin| (pin, data_type(own))).collect();
        compiler
            .compile(&block(&compiler, name), &Specialization { pin_types, feeds: Vec::new() })
            .unwrap()
    };
    assert!(Arc::ptr_eq(&code("F_ADD", "INT"), &code("F_ADD", "INT")));
    assert!(Arc::ptr_eq(&code("F", "INT"), &code("F", "INT")));
    assert!(!Arc::ptr_eq(&code("F_ADD", "INT"), &code("F_ADD", "REAL")));
}

#[test]
fn mistakes_in_an_interface_and_a_chart_are_named() {
    let source =
        "FUNCTION_BLOCK T EVENT_INPUT GO WITH Nothing; END_EVENT VAR timer : E_DELAY; END_VAR
        EC_STATES S : Absent -> NOWHERE; END_STATES
        EC_TRANSITIONS S TO Void := GO; S TO S := GO['a']; END_TRANSITIONS END_FUNCTION_BLOCK";
    assert_eq!(
        findings(source),
        [
            "E0210 1: GO goes WITH Nothing, which is no data pin",
            "E0231 1: E_DELAY is a service block, which needs the event queue, so an algorithm cannot call it",
            "E0210 2: the block has no algorithm Absent",
            "E0210 2: the block has no event output NOWHERE",
            "E0210 3: the block has no state Void",
            "E0220 3: expected BOOL, found STRING",
        ]
    );
}

#[test]
fn every_standard_block_compiles_without_a_warning() {
    let compiler = compiler("");
    let names = compiler.catalog().names(TypeKind::Block);
    let findings: Vec<_> = names
        .iter()
        .flat_map(|name| compiler.check(&Declaration::Block(block(&compiler, name))))
        .map(|own| own.to_string())
        .collect();
    assert!(names.len() > 300 && findings.is_empty(), "{findings:#?}");
}

#[test]
fn an_open_array_has_the_bounds_of_its_connection() {
    let source = "FUNCTION_BLOCK T EVENT_INPUT REQ WITH A, Names; END_EVENT VAR_OUTPUT Q : BYTE; END_VAR
        VAR_INPUT A : ARRAY[*] OF BYTE; Names : ARRAY[*] OF STRING; END_VAR
        ALGORITHM REQ Q := A[2] OR A[UPPER_BOUND(A, 1)]; Names[0] := 'a'; END_ALGORITHM END_FUNCTION_BLOCK";
    assert_eq!(findings(source), [""; 0]);
    let bytes = DataType::array(data_type("BYTE"), 0, 3).unwrap();
    let pin_types = vec![(0, bytes), (1, default_type(Generic::Derived))];
    let mut rig = Rig::specialized(source, "T", &Specialization { pin_types, feeds: Vec::new() });
    let _ = rig.feed("A", "", "[BYTE#1, 2, 4, 8]");
    rig.fire("REQ");
    assert_eq!(rig.values("Q Names"), "12 ['a']");
}

#[test]
fn a_generic_block_does_not_mix_durations_with_numbers() {
    let compiler = compiler("");
    let compiles = |name| {
        let pin_types = ["TIME", "INT", "TIME"].map(data_type).into_iter().enumerate().collect();
        compiler
            .compile(&block(&compiler, name), &Specialization { pin_types, feeds: Vec::new() })
            .is_ok()
    };
    assert_eq!(["F_ADD", "F_MAX", "F_MULTIME"].map(compiles), [false, false, true]);
}
