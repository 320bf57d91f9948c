//! Between containers and devices.

use serde_json::{Value, json};

use super::support::*;

const SENDER: &str = r#"period: "T#10ms", execution: {"Out": ("T#1ms", "T#2ms"), "*": "T#0s"}"#;
const RECEIVER: &str = r#"period: "T#10ms", execution: {"*": ("T#1ms", "T#1ms")}"#;

/// A message of 3 bytes takes 100 bytes on the link.
fn two_devices(links: &str, bound: u32) -> String {
    let blocks = "Clock:E_CYCLE:DT=T#10ms Out:PUBLISH_1:ID=\"239.0.0.1:61000\",SD_1=INT#1";
    let sender = container("Send", SENDER, blocks, "Clock.EO>Out.REQ");
    let blocks = "In:SUBSCRIBE_0:ID=\"fbdk[].ip[239.0.0.1:61000]\" Act:E_SR";
    let receiver = container("Receive", RECEIVER, blocks, "In.IND>Act.S");
    let platform = ideal(1);
    format!(
        r#"Project(format: 1, links: {{{links}}}, bounds: {{"A.Send.Clock.EO -> B.Receive.Act.S": "T#{bound}ms"}},
        devices: {{"A": ({platform} containers: {{{sender}}}), "B": ({platform} containers: {{{receiver}}})}})"#
    )
}

fn link(bit_rate: u32) -> String {
    format!(r#""Bus": (devices: ["A", "B"], bit_rate: {bit_rate}, frame_overhead: 97)"#)
}

#[test]
fn a_message_has_a_release_a_jitter_a_period_and_a_deadline() {
    let result = judged(&two_devices(&link(400_000), 6), 0);
    let own = &result["messages"][0];
    let times =
        ["release_ns", "jitter_ns", "period_ns", "deadline_ns", "transmission_ns", "arrival_ns"];
    assert_eq!(times.map(|key| own[key].as_i64().unwrap() / MS), [1, 1, 10, 5, 2, 4]);
    assert_eq!(result["bounds"][0]["worst_ns"], 5 * MS);
    let received = &result["devices"][1]["containers"][0]["modes"][0]["chains"][0];
    assert_eq!((&received["period_ns"], &received["jitter_ns"]), (&json!(10 * MS), &json!(3 * MS)));
}

#[test]
fn a_slow_link_a_missing_one_and_a_tight_bound_are_each_named() {
    let codes = |result: Value| -> Vec<String> {
        let problems = result["problems"].as_array().unwrap().iter();
        problems.map(|own| own["diagnostic"]["message"].as_str().unwrap().into()).collect()
    };
    assert!(
        codes(judged(&two_devices(&link(40_000), 6), 1))
            .contains(&"the messages take 200 % of the link Bus".into())
    );
    assert!(message(&judged(&two_devices("", 6), 3)).contains("no link joins them"));
    let excess = &judged(&two_devices(&link(400_000), 4), 3)["problems"][0]["excess"];
    let trace = ["Send.Clock.EO", "Send.Out.REQ", "Receive.In.IND", "Receive.Act.S"];
    assert_eq!((&excess["trace"], &excess["excess_ns"]), (&json!(trace), &json!(MS)));
}

#[test]
fn subscribers_on_different_branches_of_one_chain_are_disjoint() {
    let with = |fork: &str, outputs: [&str; 2]| {
        let blocks =
            format!("Clock:E_CYCLE:DT=T#10ms Fork:{fork} A:PUBL_0:ID=\"a\" B:PUBL_0:ID=\"b\"");
        let wires = format!("Clock.EO>Fork.EI Fork.{}>A.REQ Fork.{}>B.REQ", outputs[0], outputs[1]);
        let sender =
            container("Send", r#"period: "T#10ms", execution: {"*": "T#10us"}"#, &blocks, &wires);
        let timing = r#"period: "T#10ms", execution: {"*": "T#6ms"}"#;
        let blocks = "A:SUBL_0:ID=\"a\" B:SUBL_0:ID=\"b\" Act:E_SR";
        project(
            &ideal(2),
            &[container("Receive", timing, blocks, "A.IND>Act.S B.IND>Act.R"), sender],
        )
    };
    let result = judged(&with("E_SWITCH", ["EO0", "EO1"]), 0);
    assert_eq!(first_mode(&result)["chains"][0]["source"], "A.IND | B.IND");
    judged(&with("E_SPLIT", ["EO1", "EO2"]), 1);
}

#[test]
fn a_subscriber_with_a_publisher_of_unknown_timing_needs_a_declared_gap() {
    let blocks = "Clock:E_CYCLE:DT=T#10ms Out:PUBL_0:ID=\"a\"";
    let known = container("Known", SENDER, blocks, "Clock.EO>Out.REQ");
    let unknown =
        container("Unknown", r#"period: "T#10ms", budget: "T#1ms""#, blocks, "Clock.EO>Out.REQ");
    let receiver = container("Receive", RECEIVER, "In:SUBL_0:ID=\"a\" Act:E_SR", "In.IND>Act.S");
    judged(&project(&ideal(4), &[known.clone(), receiver.clone()]), 0);
    let result = judged(&project(&ideal(4), &[known, unknown, receiver]), 3);
    assert!(message(&result).contains("how often In.IND fires"));
}
