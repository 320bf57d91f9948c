// Brings the drill to each pin's place, and holds it there until it is released.
FUNCTION_BLOCK RobotizedArm
    EVENT_INPUT
        Choose : RECONFIGURATION WITH Method;
        Approach WITH PinPos, PinOrientation, PlannedDepth;
        Arrived;
        Shift;
        Release;
    END_EVENT
    EVENT_OUTPUT
        Move WITH Target, Angle;
        Ready4Pinning WITH Depth;
    END_EVENT
    VAR_INPUT RECONFIGURATION Method : UINT; END_VAR
    VAR_INPUT PinPos : Position; PinOrientation, PlannedDepth : REAL; END_VAR
    VAR_OUTPUT Target : Position; Angle, Depth : REAL; END_VAR

    SCENARIO Parked := 3
        EC_STATES Idle; END_STATES
    END_SCENARIO

    // The arm works alike for any number of pins, so it takes all other orders.
    SCENARIO Guided := 1 FALLBACK
        EC_STATES
            Idle;
            Aiming : AimFirst;
            Shifting : AimNext;
            Moving : -> Move;
            Holding : -> Ready4Pinning;
        END_STATES
        EC_TRANSITIONS
            Idle TO Aiming := Approach;
            Aiming TO Moving := 1;
            Moving TO Holding := Arrived;
            Holding TO Shifting := Shift;
            Shifting TO Moving := 1;
            Holding TO Idle := Release;
        END_TRANSITIONS
        ALGORITHM AimFirst
            Target := PinPos;
            Angle := PinOrientation;
            Depth := PlannedDepth;
        END_ALGORITHM
        ALGORITHM AimNext
            Target.Y := Target.Y + 8.0;
            Angle := Angle + 10.0;
        END_ALGORITHM
    END_SCENARIO
END_FUNCTION_BLOCK
