def parse_table(text, unit, columns, loss_sign):
    raise NotImplementedError
