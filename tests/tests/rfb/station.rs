//! A block that shows what its scenarios do, and the means to drive it.

use bumpless_tests::{Bench, Boot};

/// `Log` gets a digit for each step: 1 and 2 for Drill, 3 and 4 for Mill, 5 for Pass, 9 for a jam.
pub const STATION: &str = "
FUNCTION_BLOCK Station
    EVENT_INPUT
        Order : RECONFIGURATION WITH Wanted;
        Alarm : RECONFIGURATION;
        Piece WITH Size;
        Done;
        Jam;
    END_EVENT
    EVENT_OUTPUT Passed : RECONFIGURATION WITH Onward; Broke; END_EVENT
    VAR_INPUT RECONFIGURATION Wanted : UINT; END_VAR
    VAR_INPUT Size : INT; END_VAR
    VAR_OUTPUT RECONFIGURATION Onward : UINT; END_VAR
    VAR_OUTPUT Log : STRING; END_VAR

    MATRIX
        Small  : ON Piece IF Size IN 1..9 THEN Drill;
        Medium : ON Piece IF Size IN 10..19 THEN Mill;
        Large  : ON Piece IF Size >= 20 AND Size < 100 THEN Mill NEXT 7;
        Unsure : ON Piece IF Size = 0 THEN KEEP;
        Panic  : ON Alarm THEN Pass;
    END_MATRIX

    SCENARIO Drill := 1 NEXT 21
        EC_STATES Idle; Busy : Begin; Over : Finish; END_STATES
        EC_TRANSITIONS Idle TO Busy := Piece; Busy TO Over := Done; Over TO Idle := 1; END_TRANSITIONS
        ALGORITHM Begin Note('1'); END_ALGORITHM
        ALGORITHM Finish Note('2'); END_ALGORITHM
    END_SCENARIO

    SCENARIO Mill := 2
        EC_STATES Idle; Busy : Begin; Over : Finish; END_STATES
        ERROR_STATES Jammed : Complain -> Broke; END_STATES
        EC_TRANSITIONS
            Idle TO Busy := Piece; Busy TO Over := Done; Over TO Idle := 1; Busy TO Jammed := Jam;
        END_TRANSITIONS
        ALGORITHM Begin Note('3'); END_ALGORITHM
        ALGORITHM Finish Note('4'); END_ALGORITHM
    END_SCENARIO

    SCENARIO Pass := 5
        EC_STATES Idle; Through : Begin; END_STATES
        EC_TRANSITIONS Idle TO Through := Piece OR Order; Through TO Idle := 1; END_TRANSITIONS
        ALGORITHM Begin Note('5'); END_ALGORITHM
    END_SCENARIO

    ALGORITHM Complain Note('9'); END_ALGORITHM
    METHOD Note VAR_INPUT Digit : STRING[1]; END_VAR Log := CONCAT(Log, Digit); END_METHOD
END_FUNCTION_BLOCK";

/// Runs the block `R.S`.
pub struct Station(pub Bench);

impl Station {
    pub fn new() -> Self {
        Self::of(STATION)
    }

    pub fn of(types: &str) -> Self {
        Self(Bench::boot(&Boot::new("R").block("S", "Station", &[]).start(), types))
    }

    #[track_caller]
    pub fn set(&self, pin: &str, value: &str) -> &Self {
        self.0.apply(&Boot::change("R").write(&format!("S.{pin}"), value));
        self
    }

    #[track_caller]
    pub fn send(&self, event: &str) -> &Self {
        self.set(event, "$e").0.settle();
        self
    }

    #[track_caller]
    pub fn piece(&self, size: i16) -> &Self {
        self.set("Size", &size.to_string()).send("Piece")
    }

    #[track_caller]
    pub fn order(&self, number: u16) -> &Self {
        self.set("Wanted", &number.to_string()).send("Order")
    }

    /// `expected` is a list like `Log=12 !Active=Mill`, without quotes or the types of enums.
    #[track_caller]
    pub fn shows(&self, expected: &str) -> &Self {
        let read = |pair: &str| {
            let name = pair.split_once('=').unwrap().0;
            let value = self.0.get(&format!("R.S.{name}"));
            format!("{name}={}", value.rsplit('#').next().unwrap().trim_matches('\''))
        };
        assert_eq!(expected.split(' ').map(read).collect::<Vec<_>>().join(" "), expected);
        self
    }
}
