// One machine's two registers.
FUNCTION_BLOCK Terminal
    EVENT_INPUT INIT WITH StatePoint, CommandPoint; REQ WITH State; END_EVENT
    EVENT_OUTPUT IND WITH Command; END_EVENT
    VAR_INPUT StatePoint, CommandPoint : STRING[32]; State : WORD; END_VAR
    VAR_OUTPUT Command : UINT; END_VAR
    FBS
        Heard : I_UINT(QI := TRUE);
        Shown : QW(QI := TRUE);
    END_FBS
    EVENT_CONNECTIONS INIT TO Heard.INIT; INIT TO Shown.INIT; Heard.IND TO IND; REQ TO Shown.REQ; END_CONNECTIONS
    DATA_CONNECTIONS
        CommandPoint TO Heard.PARAMS;
        StatePoint TO Shown.PARAMS;
        Heard.IN TO Command;
        State TO Shown.OUT;
    END_CONNECTIONS
END_FUNCTION_BLOCK

// Both plants, in steps of half a second. Machines move pieces from place to place.
// A machine whose command ends while it works drops its pieces, and they are lost.
FUNCTION_BLOCK Line
    EVENT_INPUT
        STEP WITH Feeder, Converter, Tester, Elevator, Disc, Drill1, Drill2, Checker,
            Jack1, Jack2, Gripper1, Gripper2,
            BreakDrill1, BreakDrill2, BreakJack1, BreakJack2, BreakGripper1, BreakGripper2;
    END_EVENT
    EVENT_OUTPUT
        CNF WITH FeederState, ConverterState, TesterState, ElevatorState, DiscState, Drill1State,
            Drill2State, CheckerState, Jack1State, Jack2State, Gripper1State, Gripper2State,
            Fed, Rejected, Singles, Doubles, Lost;
    END_EVENT
    VAR_INPUT
        Feeder, Converter, Tester, Elevator, Disc, Drill1, Drill2, Checker : UINT;
        Jack1, Jack2, Gripper1, Gripper2 : UINT;
        BreakDrill1, BreakDrill2, BreakJack1, BreakJack2, BreakGripper1, BreakGripper2 : BOOL;
    END_VAR
    VAR_OUTPUT
        FeederState, ConverterState, TesterState, ElevatorState, DiscState, Drill1State : WORD;
        Drill2State, CheckerState, Jack1State, Jack2State, Gripper1State, Gripper2State : WORD;
        // Singles and Doubles are stored tins, and the others are pieces.
        Fed, Rejected, Singles, Doubles, Lost : DINT;
    END_VAR
    VAR CONSTANT
        // The places. The five before ON_DISC are those after the first five machines.
        STACK : DINT := 0; ON_DISC : DINT := 5; DRILLED : DINT := 6; CHECKED : DINT := 7;
        OPEN_TIN : DINT := 8; SINGLE_TINS : DINT := 9; DOUBLE_TINS : DINT := 10; STORE : DINT := 11;
        ROOM : DINT := 4;
        // In its first steps a machine only clamps, and can still put the piece back.
        CLAMPING : DINT := 2;
        STEPS : ARRAY[1..12] OF DINT := [4, 6, 4, 4, 4, 28, 28, 4, 6, 6, 6, 6];
    END_VAR
    VAR
        Pieces : ARRAY[0..11] OF DINT;
        // By machine: what it holds, from where and for where, and for how many steps it has.
        Held, Origin, Goal, Age : ARRAY[1..12] OF DINT;
        IsDone : ARRAY[1..12] OF BOOL;
        Tested : DINT;
        // What Plan has found: so many pieces from a place to another, and one from an open tin.
        Count, Source, Target, FromTin : DINT;
    END_VAR

    ALGORITHM STEP
        FeederState := Move(1, Feeder, FALSE);
        ConverterState := Move(2, Converter, FALSE);
        TesterState := Move(3, Tester, FALSE);
        ElevatorState := Move(4, Elevator, FALSE);
        DiscState := Move(5, Disc, FALSE);
        Drill1State := Move(6, Drill1, BreakDrill1);
        Drill2State := Move(7, Drill2, BreakDrill2);
        CheckerState := Move(8, Checker, FALSE);
        Jack1State := Move(9, Jack1, BreakJack1);
        Jack2State := Move(10, Jack2, BreakJack2);
        Gripper1State := Move(11, Gripper1, BreakGripper1);
        Gripper2State := Move(12, Gripper2, BreakGripper2);
    END_ALGORITHM

    // Whether the machine can begin this operation now.
    METHOD Plan : BOOL
        VAR_INPUT Machine : DINT; Operation : UINT; END_VAR
        Count := 1;
        FromTin := 0;
        Plan := Operation = 1;
        CASE Machine OF
            1..5:
                Source := Machine - 1;
                Target := Machine;
                // The elevator can lift two pieces, for both drills.
                IF Machine = 4 AND Operation = 2 THEN Count := 2; Plan := TRUE; END_IF;
            6, 7:
                Source := ON_DISC;
                Target := DRILLED;
                // Only while the other drill rests.
                Plan := Plan OR Operation = 2 AND Held[13 - Machine] = 0;
            8:
                Source := DRILLED;
                Target := CHECKED;
            9, 10:
                // 1 fills a tin and closes it, 2 leaves it open, and 3 waits for an open one.
                Source := CHECKED;
                FromTin := MIN(Pieces[OPEN_TIN], 1);
                Target := SEL(Operation = 2, SINGLE_TINS + FromTin, OPEN_TIN);
                Plan := Plan OR Operation = 2 AND FromTin = 0 OR Operation = 3 AND FromTin = 1;
        ELSE
            Count := SEL(Pieces[DOUBLE_TINS] > 0, 1, 2);
            Source := SINGLE_TINS + Count - 1;
            Target := STORE;
        END_CASE;
        Plan := Plan AND (Source = STACK OR Pieces[Source] >= Count)
            AND (Target = STORE OR Pieces[Target] < ROOM);
    END_METHOD

    METHOD Move : WORD
        VAR_INPUT Machine : DINT; Command : UINT; IsBroken : BOOL; END_VAR
        VAR_TEMP Operation : UINT; CanBegin : BOOL; END_VAR
        CanBegin := Plan(Machine, Command);
        IsDone[Machine] := IsDone[Machine] AND Command <> 0;
        IF Held[Machine] > 0 THEN
            Age[Machine] := Age[Machine] + 1;
            IF IsBroken OR Command = 0 AND Age[Machine] <= CLAMPING THEN
                Pieces[Origin[Machine]] := Pieces[Origin[Machine]] + Held[Machine];
                Held[Machine] := 0;
            ELSIF Command = 0 THEN
                Lost := Lost + Held[Machine];
                Held[Machine] := 0;
            ELSIF Age[Machine] >= STEPS[Machine] THEN
                Finish(Machine);
            END_IF;
        ELSIF NOT IsBroken AND NOT IsDone[Machine] AND CanBegin THEN
            Pieces[Source] := Pieces[Source] - Count;
            Pieces[OPEN_TIN] := Pieces[OPEN_TIN] - FromTin;
            Held[Machine] := Count + FromTin;
            Origin[Machine] := Source;
            Goal[Machine] := Target;
            Age[Machine] := 0;
        END_IF;
        Fed := -Pieces[STACK];

        Move := 0;
        Move.%X0 := IsDone[Machine];
        Move.%X1 := Held[Machine] > 0;
        Move.%X2 := IsBroken;
        IF Move = 0 THEN
            FOR Operation := 1 TO 3 DO
                IF Plan(Machine, Operation) THEN Move := Move OR SHL(WORD#4, Operation); END_IF;
            END_FOR;
        END_IF;
    END_METHOD

    METHOD Finish
        VAR_INPUT Machine : DINT; END_VAR
        IF Machine = 3 THEN Tested := Tested + 1; END_IF;
        // Every ninth piece fails the test.
        IF Machine = 3 AND Tested MOD 9 = 0 THEN
            Rejected := Rejected + 1;
        ELSE
            Pieces[Goal[Machine]] := Pieces[Goal[Machine]] + Held[Machine];
        END_IF;
        IF Goal[Machine] = STORE THEN
            Singles := Singles + 2 - Held[Machine];
            Doubles := Doubles + Held[Machine] - 1;
        END_IF;
        Held[Machine] := 0;
        IsDone[Machine] := TRUE;
    END_METHOD
END_FUNCTION_BLOCK
