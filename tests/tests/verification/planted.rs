//! Mistakes that people make, planted in the examples one at a time.

use bumpless_model::report::Verdict;
use bumpless_model::verification::Origin::Start;
use bumpless_tests::Folder;

use super::support::{check, example, read, verify};

/// A file, a text in it, what takes its place, and the check that must object.
type Fault = [&'static str; 4];

/// The example must pass as it is. `flags` add to what its project asks.
fn plant(name: &str, flags: &[&str], faults: &[Fault]) {
    let folder = Folder::with(&[]);
    let types = std::fs::read_dir(example(&format!("{name}/types"))).unwrap();
    let files = types.map(|own| format!("types/{}", own.unwrap().file_name().display()));
    let original = |file: &str| read(&format!("{name}/{file}"));
    files.chain(["project.ron".into()]).for_each(|own| folder.write(&own, original(&own)));
    let arguments = [&[".", "--cache", "cache"], flags].concat();
    let (code, report) = verify(&folder, &arguments);
    assert!(code == 0 && !report.checks.iter().any(|own| own.is_vacuous), "{report:#?}");
    for [file, right, wrong, objector] in faults {
        assert!(original(file).contains(right), "{right}");
        folder.write(file, original(file).replacen(right, wrong, 1));
        let (code, report) = verify(&folder, &arguments);
        let refuted: Vec<_> = report
            .checks
            .iter()
            .filter(|own| own.verdict == Verdict::Refuted)
            .map(|own| &own.name)
            .collect();
        assert!(
            code == 1 && check(&report, Start, objector).verdict == Verdict::Refuted,
            "{right} -> {wrong}: {refuted:?}"
        );
        folder.write(file, original(file));
    }
}

fn with_properties<'a>(flags: &[&'a str], properties: &[&'a str]) -> Vec<&'a str> {
    flags.iter().copied().chain(properties.iter().flat_map(|own| ["--property", own])).collect()
}

#[test]
#[rustfmt::skip]
fn in_flisr() {
    let restored = "fault 1 is restored while feeder 3 can help";
    plant("flisr", &[], &[
        ["types/PIOC.st", "Current > 1000", "Current > 10000", "fault 1 is isolated"],
        ["types/PIOC.st", "ON Measured THEN NormalOperation", "ON Measured THEN KEEP", "availability"],
        ["types/CSWI.st", "Isolate Close := FALSE;", "Isolate", "fault 2 is isolated"],
        ["types/CSWI.st", "Offer Close := TRUE; Need := 0;", "Offer Close := TRUE;", "no loop through ROS4"],
        ["types/Tie.st", "NOT IsCut AND NeedA > 0", "NeedA > 0", "a cut link is left open"],
        ["types/Tie.st", "Balance[SpareB >= NeedA]", "Balance[SpareB > 0]", "feeder 2 never carries feeder 1"],
        ["types/Tie.st", "Opening TO Idle := 1;", "", "feeder 2 never carries feeder 1"],
        ["types/Tie.st", "Left := SpareB - NeedA", "Left := SpareB / (NeedA - 300)", "no fault"],
        ["project.ron", "\"CSWI7.Operate -> CB3.Operate\", ", "\"START.COLD -> CB3.Operate\", ", "fault 3 is isolated"],
        ["project.ron", "\"CSWI5.Close -> ROS5.Close\"", "\"CSWI1.Close -> ROS5.Close\"", "fault 2 is isolated"],
        ["project.ron", "\"Link.Measured -> CSWI4.Balance\", ", "", "a cut link is left open"],
        ["project.ron", "\"Headroom\": \"400\"", "\"Headroom\": \"40\"", restored],
    ]);
}

#[test]
#[rustfmt::skip]
fn in_the_mixer() {
    let (apart, drained) = ("nothing runs straight through", "every batch is drained");
    plant("mixer", &[], &[
        ["types/Recipe.st", "DoseSecond Acid := FALSE;", "DoseSecond", apart],
        ["types/Recipe.st", "Close Drain := FALSE;", "Close Acid := FALSE;", apart],
        ["types/Recipe.st", "Second TO Draining", "Second TO First", drained],
        ["project.ron", "T#500ms", "T#600ms", drained],
    ]);
}

#[test]
#[rustfmt::skip]
fn in_the_conveyor() {
    let properties @ [apart, sorted, stops, no_jam, used] = [
        "never both Line.Router.MainBelt and Line.Router.ToA OR Line.Router.ToB",
        "always Line.Router.ToB -> Line.Router.Kind = 'B'",
        "Line.Router.ToA leads to NOT Line.Router.ToA within T#1s",
        "never Line.Router.Jam",
        "no dead state",
    ];
    plant("conveyor", &with_properties(&[], &properties), &[
        ["types/Router.st", "MainBelt := FALSE; ToB := TRUE;", "ToB := TRUE;", apart],
        ["types/Router.st", "ToA := TRUE;", "ToB := TRUE;", sorted],
        ["types/Router.st", "ToA := FALSE; ToB := FALSE;", "ToB := FALSE;", stops],
        ["types/Router.st", "Kind = 'B'", "Kind = 'b'", used],
        ["project.ron", "T#4s", "T#2500ms", no_jam],
        ["project.ron", "T#4s", "T#3s", no_jam],
        ["project.ron", "\"Pusher.EO -> Router.Delivered\",", "", stops],
    ]);
}

#[test]
#[rustfmt::skip]
fn in_the_robot() {
    let properties @ [still, pins, helps, ends] = [
        "never both Robot.Drill.Armed and Robot.Travel.Armed",
        "always Robot.Pinning.Pins <= 2",
        "Robot.Pinning.Failed leads to Robot.Pinning.CallSurgeon within T#0s",
        "Robot.Arm.Guided.Holding leads to NOT Robot.Arm.Guided.Holding within T#3s",
    ];
    let inputs = ["--free", "Robot.Recognition.Image", "--free", "Robot.Checker.Holds=choice", "--between-chains"];
    plant("bros", &with_properties(&inputs, &properties), &[
        ["project.ron", "\"Travel.EO -> Arm.Arrived\"", "\"Arm.Move -> Arm.Arrived\"", still],
        ["types/Pinning.st", "FirstPin Pins := 1;", "FirstPin Pins := Pins + 1;", pins],
        ["project.ron", "\"Pinning.Failed -> Recognition.Error\",", "", helps],
        ["project.ron", "\"Pinning.Finished -> Arm.Release\",", "", ends],
    ]);
}

#[test]
#[rustfmt::skip]
fn in_the_tank() {
    let properties @ [blind, full, empty] = [
        "always NOT Control.Drive.Enable -> Control.Drive.Raw = 0",
        "always Control.OnOff.Level > 68.0 -> Control.OnOff.Demand = 0.0",
        "always Control.OnOff.CNF AND Control.OnOff.Level < 52.0 -> Control.OnOff.Demand > 0.0",
    ];
    plant("tank", &with_properties(&["--free", "Control.Level.IN=0, 5100, 6000, 6900"], &properties), &[
        ["types/PumpDrive.st", "SEL(Enable, 0.0,", "SEL(Enable, Speed,", blind],
        ["types/LevelGauge.st", "WORD_TO_UINT(Raw) / 100)", "100 / WORD_TO_UINT(Raw))", "no fault"],
        ["types/OnOffControl.st", "REQ[Level > High]", "REQ[Level = High]", full],
        ["project.ron", "\"Low\": \"52.0\"", "\"Low\": \"5.2\"", empty],
    ]);
}

#[test]
#[rustfmt::skip]
fn in_the_lamp() {
    let blinks = "Main.Lamp.Q leads to NOT Main.Lamp.Q within T#500ms";
    plant("blink", &with_properties(&[], &[blinks, "no deadlock"]), &[
        ["types/Blinker.st", "Lit TO Dark", "Lit TO Lit", blinks],
        ["project.ron", "E_CYCLE", "E_DELAY", "no deadlock"],
    ]);
}
