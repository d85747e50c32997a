def test_a_flag_that_comes_twice_is_named(run, toy):
    ran = run("sp -n toy --objective mc --ub ns,1 --seed 1 --seed=2")
    assert ran.err == "warning: --seed is given 2 times, and only the last counts\n"


def test_eval_all_does_not_change_the_placement(run, toy, save):
    save("toy_ec.impact", toy)
    save("toy_ec.impact.prob", "3 1\n")
    ran = run("sp -n toy --objective mc --ub ns,1 --eval-all")
    assert ran.all("Sensor junctions") == ["B"]
    assert "--eval-all leaves out ec" in ran.err
