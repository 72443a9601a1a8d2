def diagnose(pool):
    return ()
