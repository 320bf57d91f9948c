// Plans the first pin, and tells the blocks after it how to pin: 1 single, 2 double, 3 by hand.
FUNCTION_BLOCK Recognition
    EVENT_INPUT
        Error : RECONFIGURATION;
        Image WITH Auto, Fracture, Site, Width;
    END_EVENT
    EVENT_OUTPUT
        Chosen : RECONFIGURATION WITH Method;
        Planned WITH PinPos, PinOrientation, Depth;
    END_EVENT
    VAR_INPUT
        Auto : BOOL := TRUE;
        Fracture : STRING[8];
        Site : Position;
        Width : REAL; // of the bone, in millimetres
    END_VAR
    VAR_OUTPUT RECONFIGURATION Method : UINT; END_VAR
    VAR_OUTPUT
        PinPos : Position;
        PinOrientation : REAL; // in degrees
        Depth : REAL;
    END_VAR

    MATRIX
        OnePin  : ON Image IF Auto AND Width > 0.0 AND Fracture IN 'IIB', 'IIC' THEN Automatic NEXT 1;
        TwoPins : ON Image IF Auto AND Width > 0.0 AND Fracture IN 'IIA', 'III' THEN Automatic NEXT 2;
        ByHand  : ON Image, Error THEN Manual;
    END_MATRIX

    SCENARIO Manual := 3
        EC_STATES Idle; END_STATES
        EC_TRANSITIONS Idle TO Idle := Image OR Error; END_TRANSITIONS
    END_SCENARIO

    SCENARIO Automatic := 1
        EC_STATES Idle; Planning : Plan -> Planned; END_STATES
        EC_TRANSITIONS
            Idle TO Planning := Image;
            Planning TO Idle := 1;
        END_TRANSITIONS
        ALGORITHM Plan
            PinPos := Site;
            PinPos.X := Site.X - Width / 2.0;
            PinOrientation := 45.0;
            Depth := Width * SQRT(REAL#2.0);
        END_ALGORITHM
    END_SCENARIO
END_FUNCTION_BLOCK
