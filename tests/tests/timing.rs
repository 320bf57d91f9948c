//! `bumpless timing` on task tables.

use bumpless_tests::{Finished, Folder};
use serde_json::{Value, json};

const CLASH: &str =
    "name,wcet,period,deadline,priority\nServo,2,5,3,9\nVision,3,7,4,5\nLogger,1,20,,1\n";

fn timing(table: &str, before: Option<&str>) -> Finished {
    let folder = Folder::with(&[("new.csv", table), ("old.csv", before.unwrap_or_default())]);
    folder.run(
        &["timing", "new.csv", "--json", "--before", "old.csv"]
            [..if before.is_some() { 5 } else { 3 }],
    )
}

fn rounded(value: &Value, places: usize) -> String {
    format!("{:.places$}", value.as_f64().unwrap())
}

#[test]
fn an_infeasible_table_names_the_interval_the_excess_and_the_remedies() {
    assert!(include_str!("../../docs/task-tables.md").contains(CLASH));
    let result = timing(CLASH, None).expect(1, &[]).json();
    assert_eq!(
        result["overload"],
        json!({"interval": [0, 4], "demand": 5, "excess": 1, "due": ["Vision"]})
    );
    let remedies = &result["remedies"];
    assert_eq!(
        (&remedies[0]["period"], &remedies[1]["wcet"], &remedies[4]["factor"]),
        (&json!(6), &json!(2), &json!(1.2858))
    );
    assert_eq!(
        (&remedies[2]["shed"], &remedies[3]["shed"]),
        (&json!(["Logger", "Vision"]), &json!(["Vision"]))
    );
}

/// Khalgui's habilitation thesis, 9.6.2. Its table is lost, so this one has the same utilisation and total WCET.
#[test]
fn a_new_task_gets_the_common_period_and_the_power_figures_of_the_thesis() {
    let before = "name,wcet,period\nA,73,100\nB,100,625\nC,139,6250\n";
    let table = format!("{before}New,11,750\n");
    let result = timing(&table, Some(before)).expect(0, &[]).json();
    let remedy = &result["remedies"][0];
    assert_eq!(
        (rounded(&result["before"]["utilisation"], 5).as_str(), &remedy["period"]),
        ("0.91224", &json!(355))
    );
    assert_eq!(rounded(&remedy["load"]["utilisation"], 6), "0.909859");
    let shown = Folder::with(&[("a.csv", &table), ("b.csv", before)])
        .run(&["timing", "a.csv", "--before", "b.csv"])
        .stdout;
    assert!(
        shown.contains("0.912240, power saving 16.78 %")
            && shown.contains("355; utilisation 0.909859, power saving 17.22 %"),
        "{shown}"
    );
    assert_eq!(timing(before, Some(&table)).json()["remedies"], json!([]));
}

#[test]
fn stretching_stays_within_the_declared_limits() {
    let table =
        |limit: u32| format!("name,wcet,period,max_period\nFixed,5,10,10\nLoose,15,20,{limit}\n");
    let stretch = |limit| timing(&table(limit), None).json()["remedies"][4].take();
    assert_eq!(
        (&stretch(40)["tasks"][0]["period"], &stretch(40)["tasks"][1]["period"]),
        (&json!(10), &json!(30))
    );
    assert!(stretch(29)["impossible"].is_string());
}

#[test]
fn a_full_processor_is_told_exactly_from_an_overloaded_one() {
    let tenths: String = (0..10).map(|index| format!("T{index},0.1,1\n")).collect();
    timing(&format!("name,wcet,period\n{tenths}"), None).expect(0, &[]);
    timing("name,wcet,period\nA,1,3\nB,2,3\nC,1,1000000000000000000\n", None).expect(1, &[]);
}

#[test]
fn a_thousand_tasks_with_coprime_periods_get_a_verdict() {
    let primes =
        (10_000u64..).filter(|number| (2..150).all(|divisor| number % divisor != 0)).take(1000);
    let table = |share: u64| {
        let rows = primes
            .clone()
            .map(|period| format!("T{period},{},{period},{}\n", period / share, period * 4 / 5));
        format!("name,wcet,period,deadline\n{}", rows.collect::<String>())
    };
    timing(&table(1050), None).expect(0, &[]);
    timing(&table(900), None).expect(1, &[]);
}

#[test]
fn tables_as_spreadsheets_save_them_read_alike() {
    let plain = timing("name,wcet,period\nA,0.5,4\nB,1500,6000\n", None).json();
    let others = [
        "\u{feff}sep=;\r\nMy tasks;;\r\n\r\nName;WCET;Period;\r\nA;0,5;4;\r\n;;;\r\nB;1500;6000;\r\n",
        "```\nPeriod\t Name \twcet\n# a comment\n4.0\t\"A\"\t.50\n6E+03\tB\t1.5e3\n```",
        "name,wcet,period,Remarks\nA,0.5,4,quick\nB,1500,6000,\nTotal,1500.5,6004,",
    ];
    let with_sum = timing("name,wcet,period\nA,1,9\nB,1,9\nSum,1,9", None).json();
    assert_eq!(with_sum["tasks"][2]["name"], "Sum");
    others.into_iter().for_each(|table| assert_eq!(timing(table, None).json(), plain));
    let durations = timing("name,wcet,period\nA,250 µs,T#1s\n", None).json();
    assert_eq!(
        (&durations["unit"], &durations["tasks"][0]["wcet"]),
        (&json!("ns"), &json!(250_000))
    );
}

#[test]
fn what_could_be_misread_is_refused_with_its_line() {
    let cases = [
        ("", "new.csv:1:1", "no header"),
        ("name,wcet,period,dealine\nA,1,2,1", "new.csv:1:1", "unknown column \"dealine\""),
        ("name,wcet\nA,1", "new.csv:1:1", "period is missing"),
        ("name,wcet,period\n", "new.csv:1:1", "no tasks"),
        ("name,wcet,period\nA,1,5,10", "new.csv:2:1", "under no column"),
        ("name;wcet;period\n\nA;1;1.500", "new.csv:3:1", "thousands or decimals"),
        ("name,wcet,period\nA,1ms,10", "new.csv:2:1", "a unit to every time"),
        ("name,wcet,period\nA,1,0\nB,-1,4", "new.csv:3:1", "above zero"),
        ("name,wcet,period\nA,1,2\nA,1,4", "new.csv:3:1", "already is a task A"),
        ("name,wcet,period\nA,1e-9,1e18", "new.csv:2:1", "too long"),
    ];
    for (table, place, why) in cases {
        timing(table, None).expect(2, &[place, why]);
    }
}

#[test]
fn the_chart_shows_late_work_and_keeps_names_as_text() {
    let folder = Folder::with(&[
        ("late.csv", &CLASH.replace("Logger", "<b>&")),
        ("fine.csv", &CLASH.replace("7,4", "7,7")),
    ]);
    let chart = |table| {
        folder.run(&["timing", table, "--svg", "chart.svg"]);
        std::fs::read_to_string(folder.path().join("chart.svg")).unwrap()
    };
    let (late, fine) = (chart("late.csv"), chart("fine.csv"));
    assert!(
        late.contains("&lt;b&gt;&amp;")
            && late.contains("fill=\"#c0392b\"")
            && !fine.contains("#c0392b")
    );
}
