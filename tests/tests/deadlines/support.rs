use bumpless_tests::{Finished, Folder};
use serde_json::Value;

pub const MS: i64 = 1_000_000;

/// A computer whose runtime costs nothing.
pub fn ideal(processors: u32) -> String {
    format!(
        r#"platform: (processors: {processors}, latency: "T#0s", overhead: "T#0s", wake_up: "T#0s", pause: "T#0s"),"#
    )
}

pub fn project(settings: &str, containers: &[String]) -> String {
    format!("Project(format: 1, {settings} containers: {{{}}})", containers.join(",\n"))
}

/// Blocks are `Name:Type`, or `Name:Type:PIN=value`. Each `E_CYCLE` starts by itself.
pub fn container(name: &str, timing: &str, blocks: &str, connections: &str) -> String {
    let (mut members, mut wires) = (String::new(), String::new());
    for block in blocks.split_whitespace() {
        let (own, rest) = block.split_once(':').unwrap();
        let (kind, parameters) = rest.split_once(':').unwrap_or((rest, ""));
        let pairs = parameters.split(',').filter_map(|own| own.split_once('='));
        let parameters: String = pairs.map(|(pin, value)| format!("{pin:?}: {value:?},")).collect();
        members += &format!("{own:?}: ({kind:?}, {{{parameters}}}),\n");
        if kind == "E_CYCLE" {
            wires += &format!("\"START.COLD -> {own}.START\",");
        }
    }
    for connection in connections.split_whitespace() {
        wires += &format!("{:?},", connection.replace('>', " -> "));
    }
    format!("{name:?}: (timing: ({timing}),\nblocks: {{{members}}}, connections: [{wires}])")
}

/// A clock that drives one block.
pub fn cyclic(name: &str, period: u32, work: &str, more: &str) -> String {
    let timing = format!(
        r#"period: "T#{period}ms", execution: {{"Work": "T#{work}", "*": "T#0s"}}, {more}"#
    );
    container(
        name,
        &timing,
        &format!("Clock:E_CYCLE:DT=T#{period}ms Work:E_CTU"),
        "Clock.EO>Work.CU",
    )
}

pub fn timing(project: &str) -> Finished {
    Folder::with(&[("project.ron", project)]).run(&["timing", ".", "--json"])
}

/// The JSON of a project that ends with this exit code.
#[track_caller]
pub fn judged(project: &str, code: i32) -> Value {
    let run = timing(project);
    assert_eq!(run.code, Some(code), "{}{:#}", run.stderr, run.json()["problems"]);
    run.json()
}

pub fn first_mode(result: &Value) -> &Value {
    &result["devices"][0]["containers"][0]["modes"][0]
}

#[track_caller]
pub fn action<'a>(chain: &'a Value, name: &str) -> &'a Value {
    chain["actions"].as_array().unwrap().iter().find(|own| own["name"] == name).unwrap()
}

#[track_caller]
pub fn message(result: &Value) -> &str {
    result["problems"][0]["diagnostic"]["message"].as_str().unwrap()
}
