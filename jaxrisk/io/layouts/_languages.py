"""Usual headers in other languages than English, by role. A publisher's own are in its row."""

WORDS = {
    "date": "fecha,dato,päivä,tarih,дата,일자,날짜,기준일,ngày",
    "tenor": "laufzeit,restlaufzeit,maturité,échéance,plazo,prazo,looptijd,löptid,løbetid,срок,"
    "期限,年限,天期,만기",
    "maturity": "date d'échéance,fälligkeitsdatum,fecha de vencimiento,data de vencimento",
    "years": "jahre,années,ans,años,anos,anni,jaren,år,лет",
    "months": "monate,mois,meses,mesi,maanden",
    "days": "tage,jours,días,dias corridos,giorni,dagen",
    "value": "rendite,zins,zinssatz,taux,tasa,taxa,tasso,rente,ränta,ставка,доходность,利率,殖利率,"
    "利回り,금리,수익률",
    "close": "schlusskurs,zuletzt,dernier,clôture,último,cierre,fechamento,ultimo,chiusura,終値,종가",
    "held symbol": "symbole,símbolo,simbolo,kürzel,kortnamn,mnémo,código,código de negociação,ativo,"
    "codice,тикер,股票代號,證券代號,代號,股票代码,证券代码,代码,銘柄コード,コード,ティッカー,"
    "銘柄コード・ティッカー,종목코드",
    "held identifier": "code isin,código isin,codice isin,wkn,valor number,valorennummer",
    "held name": "bezeichnung,wertpapier,wertpapiername,wertpapierbezeichnung,nom,libellé,nombre,"
    "descripción,produto,producto,titolo,strumento,descrizione,naam,namn,navn,nimi,nazwa,наименование,"
    "股票名稱,證券名稱,債券名稱,名稱,股票名称,证券名称,债券名称,名称,銘柄,銘柄名,종목명",
    "held class": "typ,kategorie,wertpapierart,gattung,"
    "type d'actif,classe d'actifs,tipo,tipologia,種別,資產類別",
    "held quantity": "stück,stückzahl,stück nominale,stück nom,stück nominal,stk,"
    "stk nominale,anzahl,bestand,menge,quantité,qté,"
    "cantidad,títulos,participaciones,quantidade,qtde,quantità,antal,antall,volym,määrä,ilość,"
    "количество,股數,持有股數,庫存股數,股数,持股数量,股票数量,证券数量,"
    "参考持股,股票余额,股份余额,实际数量,当前持仓,持有数量,持仓数量,"
    "数量,數量,保有数量,保有株数,株数,수량,보유수량,주식수",
    "held notional": "nennwert,valeur nominale,valor nominal,valore nominale,面額,額面",
    "held price": "aktueller kurs,bewertungskurs,akt kurs,cours,dernier cours,prix actuel,"
    "precio,precio de,precio actual,cotización,preço atual,"
    "preço de fechamento,prezzo di mercato,koers,senaste kurs,"
    "siste kurs,市價,现价,当前价,市价,最新价,現在値,현재가",
    "held market_value": "kurswert,gesamtwert,aktueller wert,wert,valorisation,valeur actuelle,"
    "valeur de marché,valor de mercado,valor local,"
    "valor atualizado,controvalore,marktwaarde,marknadsvärde,"
    "markedsverdi,markedsværdi,värde,verdi,værdi,wartość,стоимость,市值,最新市值,評価額,時価評価額,"
    "評価金額,평가금액",
    "held weight": "poids,peso,gewicht,權重,持股權重,权重,構成比,비중",
    "held coupon": "cupón,cupom,kupong,票面利率,利率",
    "held maturity": "endfälligkeit,échéance,vencimiento,vencimento,到期日,償還日,만기일",
    "held currency": "währung,devise,divisa,moneda,moeda,valuta,valuutta,waluta,валюта,幣別,币种,"
    "通貨,통화",
}
